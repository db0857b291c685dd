import { invalidRequest } from '../../common/errors.js';
import type { Spools } from '../../common/spool.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { splitHeaders } from '../../mime/headers.js';
import { addressesFrom } from '../../mime/mailbox-address.js';
import { asWireMessage } from '../mutations/upload.js';
import { newMessageId, recipientsAmong } from './envelope.js';
import type { Outgoing, Piece } from './outgoing.js';

/** Overrides the envelope that the header implies. */
export interface GivenEnvelope {
  from?: string;
  to?: string[];
}

/** Reads a message up to its blank line, and gives the rest. */
async function splitOffHeader(source: AsyncIterable<Buffer>, limits: Limits) {
  const chunks = source[Symbol.asyncIterator]();
  let start = '\n';
  let end: RegExpExecArray | null = null;
  while (!end) {
    const { value, done } = await chunks.next();
    start += done ? `${start.endsWith('\n') ? '' : '\r\n'}\r\n` : value.toString('latin1');
    end = /\n\r?\n/.exec(start);
    if ((end?.index ?? start.length) > limits.maxMessageText) {
      throw limitError('too_big', "The message's header is too big", limits, 'maxMessageText');
    }
  }
  const bodyStart = Buffer.from(start.slice(end.index + end[0].length), 'latin1');
  async function* body(): AsyncGenerator<Buffer> {
    yield bodyStart;
    yield* { [Symbol.asyncIterator]: () => chunks };
  }
  // A bare CR becomes a line end in transit, so it is normalised here, where it could otherwise hide a Bcc.
  return { fields: start.slice(1, end.index + 1).replace(/\r\n?|\n/g, '\r\n'), body: body() };
}

/** Without a truly blank line after the header, lines of the body would add recipients. */
function checkHeader(fields: string): void {
  const lines = fields.split('\r\n').slice(0, -1);
  const stray = lines.findIndex((line) => !/^(?:[!-9;-~]+[ \t]*:|[ \t]+[^ \t])/.test(line));
  if (stray >= 0)
    throw invalidRequest(`Line ${stray + 1} is not a header field. An empty line must come before the body.`);
  if (lines.length === 1 && /^[^:]*:.*(?:To|Cc|Bcc|Subject|From): /i.test(fields)) {
    throw invalidRequest('The message has lost its line ends. With curl, send it by --data-binary, not -d.');
  }
}

/** A message that the client has composed. It gains only a Date and a Message-ID, where it lacks them. */
export async function fromRaw(message: Piece, given: GivenEnvelope, limits: Limits, spools: Spools): Promise<Outgoing> {
  const { source } = await asWireMessage({ source: message.read(), size: message.size });
  const { fields, body } = await splitOffHeader(source, limits);
  checkHeader(fields);
  const split = splitHeaders(fields);
  const valuesOf = (...names: string[]) => split.flatMap(([name, bytes]) => (names.includes(name) ? [bytes] : []));
  const addressesIn = (...names: string[]) =>
    valuesOf(...names).map((bytes) => decodeUnlabelled(bytes.replaceAll('\r\n', '')));
  if (addressesIn('from').length === 0) throw invalidRequest('The message has no From header.');
  if (!given.to && valuesOf('resent-to', 'resent-cc', 'resent-bcc').length > 0) {
    throw invalidRequest('The message has Resent headers, so name its recipients in ?to=.');
  }

  const [from] = addressesFrom(
    given.from ?? ['resent-from', 'sender', 'from'].flatMap((name) => addressesIn(name))[0],
    'from',
  );
  if (!from) throw invalidRequest('from is empty.');
  const recipients = recipientsAmong(addressesFrom(given.to ?? addressesIn('to', 'cc', 'bcc'), 'to'), limits);
  const [ownId] = valuesOf('message-id');
  const messageId = ownId?.trim() ?? newMessageId(from.address);
  const added = [
    ...(valuesOf('date').length > 0 ? [] : [`Date: ${new Date().toUTCString().replace('GMT', '+0000')}\r\n`]),
    ...(ownId === undefined ? [`Message-ID: ${messageId}\r\n`] : []),
  ];
  const header = `${fields}${added.join('')}\r\n`;
  return { messageId, from: from.address, recipients, header, body: [await spools.from(body)], marks: [] };
}
