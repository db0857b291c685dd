import { GatewayError, invalidRequest } from '../../common/errors.js';
import type { XmlElement } from '../../xml/read.js';
import { DECLARATION, element, escapeXml } from '../../xml/write.js';

export const NAMESPACE = 'urn:lemonade-gateway:soap';

export interface Version {
  namespace: string;
  type: string;
}

export const SOAP_11: Version = { namespace: 'http://schemas.xmlsoap.org/soap/envelope/', type: 'text/xml' };
export const SOAP_12: Version = { namespace: 'http://www.w3.org/2003/05/soap-envelope', type: 'application/soap+xml' };

export type FaultCode = 'Sender' | 'Receiver' | 'VersionMismatch' | 'MustUnderstand';

const SOAP_11_CODES: Partial<Record<FaultCode, string>> = { Sender: 'Client', Receiver: 'Server' };

/** A fault for which SOAP has a code of its own. */
export class EnvelopeError extends GatewayError {
  constructor(
    readonly fault: FaultCode,
    message: string,
  ) {
    super('invalid_request', message);
  }
}

export function versionOf(root: XmlElement | undefined): Version {
  const version = [SOAP_11, SOAP_12].find(({ namespace }) => root?.name === 'Envelope' && root.namespace === namespace);
  if (version) return version;
  throw new EnvelopeError(
    'VersionMismatch',
    `The body must be an Envelope in ${SOAP_11.namespace} or ${SOAP_12.namespace}.`,
  );
}

function mustBeUnderstood({ attributes }: XmlElement): boolean {
  const role = attributes.get('role') ?? attributes.get('actor') ?? '/next';
  return ['1', 'true'].includes(attributes.get('mustUnderstand') ?? '') && /\/(?:next|ultimateReceiver)$/.test(role);
}

export function methodIn({ children, namespace }: XmlElement): XmlElement {
  const part = (name: string) =>
    children.find((each) => each.namespace === namespace && each.name === name)?.children ?? [];
  const unknown = part('Header').find(mustBeUnderstood);
  if (unknown) throw new EnvelopeError('MustUnderstand', `The header ${unknown.name.slice(0, 60)} is not understood.`);
  const [method, ...more] = part('Body');
  if (method && more.length === 0) return method;
  throw invalidRequest('The Body must hold one method, such as <NOOP/>.');
}

export const envelopeStart = ({ namespace }: Version): string =>
  `${DECLARATION}<s:Envelope xmlns:s="${namespace}"><s:Body>`;
export const ENVELOPE_END = '</s:Body></s:Envelope>\n';

/** `detail` must already be XML. */
export function fault(version: Version, code: FaultCode, reason: string, detail: string): string {
  const text = escapeXml(reason);
  const parts =
    version === SOAP_11
      ? [
          element('faultcode', `s:${SOAP_11_CODES[code] ?? code}`),
          element('faultstring', text),
          element('detail', detail),
        ]
      : [
          element('s:Code', element('s:Value', `s:${code}`)),
          element('s:Reason', element('s:Text xml:lang="en"', text)),
          element('s:Detail', detail),
        ];
  return element('s:Fault', parts.join(''));
}
