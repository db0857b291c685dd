import assert from 'node:assert/strict';
import { methodIn, versionOf } from '../../src/bindings/soap/envelope.js';
import { imapCall } from '../../src/bindings/soap/imap-commands.js';
import { ImapResponses } from '../../src/bindings/soap/imap-responses.js';
import { smtpCall } from '../../src/bindings/soap/smtp.js';
import { GatewayError } from '../../src/common/errors.js';
import { Framer } from '../../src/imap/wire/framer.js';
import { ImapSyntaxError } from '../../src/imap/wire/scanner.js';
import { readXml, type XmlElement } from '../../src/xml/read.js';
import { escapeXml, isValidXmlText } from '../../src/xml/write.js';
import { IMAP_TOKENS, RESPONSES } from './imap.js';
import { DEFAULT_LIMITS } from './limits.js';
import { bytesOf, cut, REFUSED, type Target, textOf, unless } from './mutate.js';

const treeOf = (chunks: Buffer[]) => unless([GatewayError], () => readXml(chunks, DEFAULT_LIMITS));
const TOKENS = [...' a<>&"\n,(=', '&#13;', '&#10;', '<L>', '<P/>', '<P>a</P>', '<SEEN/>', '<![CDATA[', '<!--', '&lt;'];

const xml: Target = {
  seeds: [
    '<?xml version="1.0" encoding="latin1"?><a xmlns:b="c" b:d="e">\xe9&amp;<![CDATA[x]]><!-- y --></a>',
    '\n<a>\xf0\x9f\x98\x80\r\n</a>',
    Buffer.from('\ufeff<a>é</a>', 'utf16le').toString('latin1'),
  ],
  tokens: [...TOKENS, '<!DOCTYPE a [', '<?a ', ' xmlns:a="b"'],
  read: (input) => treeOf([bytesOf(input)]),
  async check(input, random) {
    assert.deepEqual(await treeOf(cut(input, random)), await treeOf([bytesOf(input)]));
    const text = textOf(input);
    const root = (await treeOf([Buffer.from(`<a>${escapeXml(text)}</a>`)])) as XmlElement;
    assert.equal(root.text === text, isValidXmlText(text));
  },
};

async function callsIn(method: string) {
  const envelope = `<Envelope xmlns="http://www.w3.org/2003/05/soap-envelope"><Body>${method}</Body></Envelope>`;
  const root = await treeOf([bytesOf(envelope)]);
  const calls = [imapCall, smtpCall].map((call) =>
    unless([GatewayError], () => (root === REFUSED ? REFUSED : versionOf(root) && call(methodIn(root as XmlElement)))),
  );
  return Promise.all(calls);
}

function countCommands(bytes: Buffer, direction: 'commands' | 'lines'): number {
  const framer = new Framer(direction, Number.POSITIVE_INFINITY);
  framer.push(bytes);
  let count = 0;
  for (let frame = framer.next(); frame; frame = framer.next()) if (frame.type === 'line' && frame.first) count++;
  assert(!framer.continuing && framer.buffered === 0);
  return count;
}

const soapCalls: Target = {
  seeds: [
    '<UID_FETCH><SEQUENCE>1:5 9</SEQUENCE><L><BODY><SECTION><P>HEADER (TO)</P></SECTION><P>0.9</P></BODY></L></UID_FETCH>',
    '<APPEND><P>a b</P><L><SEEN/><A name="x"/></L><T encoding="base64">QTogYg0K</T></APPEND>',
    '<MAIL><FROM>"a b"@c</FROM><SIZE>9</SIZE></MAIL>',
    '<DATA><T>A: b\n\n.\n</T></DATA>',
    '<SELECT>INBOX</SELECT>',
    '<C>YQ==</C>',
  ],
  tokens: TOKENS,
  read: callsIn,
  async check(input) {
    const [imap, smtp] = await callsIn(input);
    if (imap !== REFUSED && !imap.isData) assert(countCommands(imap.bytes, 'commands') <= 1);
    if (smtp !== REFUSED && !smtp.isData && !/<BDAT/i.test(input)) assert.equal(countCommands(smtp.bytes, 'lines'), 1);
  },
};

function answerFor(chunks: Buffer[]) {
  const writer = new ImapResponses(DEFAULT_LIMITS);
  return unless([ImapSyntaxError], () => chunks.map((chunk) => writer.write(chunk)).join('') + writer.end());
}

const soapAnswers: Target = {
  seeds: RESPONSES,
  tokens: [...IMAP_TOKENS, 'A ', '(A ', '<', '&'],
  corpus: 'replies',
  read: (input) => answerFor([bytesOf(input)]),
  async check(input, random) {
    // A tunnel gives it only whole responses.
    const framer = new Framer('responses', Number.POSITIVE_INFINITY);
    framer.push(bytesOf(input));
    while (framer.next());
    if (framer.continuing) return;
    const treeFor = (answer: string | symbol) =>
      typeof answer === 'string' && readXml([Buffer.from(`<a>${answer}</a>`)], { ...DEFAULT_LIMITS, maxNesting: 1000 });
    assert.deepEqual(await treeFor(answerFor(cut(input, random))), await treeFor(answerFor([bytesOf(input)])));
  },
};

export const SOAP_TARGETS = { xml, soapCalls, soapAnswers };
