import { createHash } from 'node:crypto';
import { linksIn } from '../../../src/mime/links.js';
import type { Layer } from './proxy.js';

// Dovecot's X-GUID survives a move, so the other servers' ids are made from it.

/** A message with this header is put in the thread that the header names, whatever it refers to. */
export const THREAD_HEADER = 'X-Simulated-Thread';

const HEADERS = `[HEADER.FIELDS (${THREAD_HEADER.toUpperCase()} MESSAGE-ID IN-REPLY-TO REFERENCES)]`;

interface IdItems {
  id: string;
  thread: string;
  /** Writes a 64-bit number as the value of an item. */
  format(number: bigint, item: string): string;
}

// Always above 2^63, where a double would lose digits.
const numberOf = (text: string) => createHash('sha256').update(text).digest().readBigUInt64BE() | (1n << 63n);

/** Serves FETCH items for a message's id and its thread's. A message joins the first thread that has an id of its. */
export function messageIds({ id, thread, format }: IdItems): Layer {
  const threads = new Map<string, string>();
  function threadOf(header: string, guid: string): string {
    const { messageId = guid, ancestors } = linksIn(header);
    const named = new RegExp(`^${THREAD_HEADER}: (.*)`, 'im').exec(header)?.[1];
    if (named) return named;
    const ids = [...ancestors, messageId];
    const root = threads.get(ids.find((each) => threads.has(each)) ?? '') ?? ids[0];
    for (const each of ids) if (!threads.has(each)) threads.set(each, root);
    return root;
  }

  return async (command, next) => {
    const [, start, list = '', rest] = /^((?:UID )?FETCH \S+) \((.*?)\)((?: \(.*\))?)$/i.exec(command) ?? [];
    const items = list.split(' ');
    const [wantsId, wantsThread] = [items.includes(id), items.includes(thread)];
    if (!wantsId && !wantsThread) return next(command);
    const others = items.filter((item) => item !== id && item !== thread);
    const asked = ['X-GUID', ...others, ...(wantsThread ? [`BODY.PEEK${HEADERS}`] : [])];
    const reply = await next(`${start} (${asked.join(' ')})${rest}`);
    const untagged = reply.untagged.map((response) => {
      const [guidItem, guid] = /X-GUID (\w+)/.exec(response) ?? [];
      if (!guidItem) return response;
      const at = wantsThread ? response.lastIndexOf(` BODY${HEADERS} `) : -1;
      const [kept, header] = at < 0 ? [response, ''] : [`${response.slice(0, at)})`, response.slice(at, -1)];
      const values = [
        ...(wantsId ? [`${id} ${format(numberOf(guid), id)}`] : []),
        ...(wantsThread
          ? [`${thread} ${format(numberOf(threadOf(header.replace(/^.*\r\n/, ''), guid)), thread)}`]
          : []),
      ];
      return kept.replace(guidItem, values.join(' '));
    });
    return { ...reply, untagged };
  };
}

/** EMAILID and THREADID of RFC 8474. */
export const objectIds = () =>
  messageIds({ id: 'EMAILID', thread: 'THREADID', format: (number, item) => `(${item[0]}${number.toString(36)})` });
