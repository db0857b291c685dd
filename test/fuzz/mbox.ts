import assert from 'node:assert/strict';
import { GatewayError } from '../../src/common/errors.js';
import { EntryReader, writeEntry } from '../../src/mime/mbox/entry.js';
import { MboxSplitter } from '../../src/mime/mbox/splitter.js';
import { cut, type Target, unless } from './mutate.js';

function readAll(chunks: string[]) {
  const splitter = new MboxSplitter();
  const entries: { reader: EntryReader; text: string }[] = [];
  for (const piece of [...chunks.flatMap((chunk) => splitter.push(chunk)), ...splitter.push('', true)]) {
    const last = entries.at(-1);
    if (typeof piece !== 'string') entries.push({ reader: new EntryReader(piece.fromLine), text: '' });
    else if (last) last.text += last.reader.push(piece);
  }
  return entries.map(({ reader, text }, index) => {
    const { text: end, metadata } = reader.end(index === entries.length - 1);
    return { text: text + end, flags: metadata.flags, date: metadata.date };
  });
}

const read = (chunks: string[]) => unless([GatewayError], () => readAll(chunks));

export const mbox: Target = {
  seeds: [
    'From - Tue Jul  2 10:00:00 2024\nX-Mozilla-Status: 0001\nX-Mozilla-Keys: a\n\n>From x\n\nFrom \nA: b\n\nc\n',
    'From 1@xxx Tue Jul 02 10:00:00 +0000 2024\r\nX-Gmail-Labels: Unread,"a,b"\r\n\r\n>>From y\r\n\r\n',
    'Status: RO\r\nX-Keywords: a\r\n\r\nFrom a@b Tue Jul  2 10:00:00 2024\r\nX-Status: F\r\n\r\n>From ',
  ],
  tokens: ['From ', '\nFrom ', '>', '\n', '\r', '\r\n', 'A: b\n', 'X-Lemonade-Mbox: 1 size=1\n', ' 10:00 '],
  read: (input) => read([input]),
  async check(input, random) {
    const inPieces = (text: string) => cut(text, random).map((chunk) => chunk.toString('latin1'));
    assert.deepEqual(read(inPieces(input)), read([input]));
    // Any bytes at all, as a message, come back from an export.
    const message = { text: input, flags: ['\\Draft', 'a,b'], date: new Date(1e12) };
    let entry = '';
    for await (const text of writeEntry(() => inPieces(input), message.flags, message.date)) entry += text;
    assert.deepEqual(readAll(inPieces(entry + entry)), [message, message]);
  },
};
