import { messageOf } from '../../common/errors.js';
import { SECOND } from '../../common/units.js';
import { resolveSettings } from '../../config/schema.js';
import { GATEWAY } from '../../config/settings.js';
import { readXml, type XmlElement } from '../../xml/read.js';
import { DECLARATION, element, escapeXml } from '../../xml/write.js';
import { Refusal } from '../refusal.js';

export const MSCML_TYPE = 'application/mediaservercontrol+xml';

/** Times are in milliseconds. */
export interface Prompt {
  ticket: string;
  offset: number;
  skip: number;
  keys: Map<string, 'forward' | 'rewind' | 'escapekey' | 'returnkey'>;
}

const XML_LIMITS = resolveSettings(GATEWAY, new Map());
const MAX_WORD_LENGTH = 64;

const childOf = (parent: XmlElement | undefined, name: string) =>
  parent?.children.find((child) => child.name.toLowerCase() === name);

/** Parses an MSCML body, and returns the single child of its `request` element. */
export async function readRequest(content: string): Promise<XmlElement> {
  const root = await readXml([Buffer.from(content, 'latin1')], XML_LIMITS).catch((error) => {
    const [where = ''] = / at line \d+, column \d+/.exec(messageOf(error)) ?? [];
    throw new Refusal(400, `The XML is malformed${where}.`);
  });
  const [request, ...more] = childOf(root, 'request')?.children ?? [];
  if (request && more.length === 0) return request;
  throw new Refusal(400, 'The body must be a MediaServerControl with one request.');
}

function timeIn(given: XmlElement | undefined, name: string): number | undefined {
  const text = given?.attributes.get(name);
  if (text === undefined) return undefined;
  const [, amount, unit] = /^\s*(\d{1,9}(?:\.\d+)?)\s*(m?s)?\s*$/i.exec(text) ?? [];
  if (amount) return Number(amount) * (unit?.length === 1 ? SECOND : 1);
  throw new Refusal(400, `${name} must be a time such as 6s or 500ms.`);
}

export function readPrompt(request: XmlElement): Prompt {
  const [prompt, { attributes }] = [childOf(request, 'prompt'), request];
  const [audio, ...more] = prompt?.children ?? [];
  const url = audio?.attributes.get('url') ?? attributes.get('prompturl');
  if (!url || more.length > 0) throw new Refusal(400, 'The prompt must hold one audio, with a url.');
  const named = [
    [attributes.get('returnkey') ?? '#', 'returnkey'],
    // The example in RFC 5616 section 3.7 writes `escape` for `escapekey`.
    [attributes.get('escapekey') ?? attributes.get('escape') ?? '*', 'escapekey'],
    [attributes.get('ffkey'), 'forward'],
    [attributes.get('rwkey'), 'rewind'],
  ] as const;
  return {
    // A URL has no spaces, but one that is folded over lines gains some.
    ticket: `${prompt?.attributes.get('baseurl') ?? ''}${url}`.replace(/\s+/g, ''),
    offset: timeIn(prompt, 'offset') ?? timeIn(request, 'offset') ?? 0,
    skip: timeIn(request, 'skipinterval') ?? 6 * SECOND,
    keys: new Map(request.name === 'play' ? [] : named.map(([key = '', action]) => [key.trim().toUpperCase(), action])),
  };
}

const withAttributes = (name: string, attributes: Record<string, string | number | undefined>): string =>
  Object.entries(attributes).reduce(
    (tag, [key, value]) => (value === undefined ? tag : `${tag} ${key}="${escapeXml(`${value}`)}"`),
    name,
  );

/** Returns UTF-8 bytes as a Latin-1 string, the form in which the `sip` package holds message bodies. */
export function writeResponse({ name, attributes }: XmlElement, outcome: Record<string, string> | Refusal): string {
  const start = { id: attributes.get('id')?.slice(0, MAX_WORD_LENGTH), request: name.slice(0, MAX_WORD_LENGTH) };
  const response =
    outcome instanceof Refusal
      ? element(
          withAttributes('response', {
            ...start,
            code: outcome.status < 500 ? 400 : 500,
            text: outcome.message,
            reason: 'error',
          }),
          element(
            withAttributes('error_info', { code: outcome.status, text: outcome.message, context: start.request }),
          ),
        )
      : element(withAttributes('response', { ...start, code: 200, text: 'OK', ...outcome }));
  return Buffer.from(DECLARATION + element('MediaServerControl version="1.0"', response)).toString('latin1');
}
