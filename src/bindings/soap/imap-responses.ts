import { KiB } from '../../common/units.js';
import type { Limits } from '../../config/settings.js';
import { Framer, type LineFrame } from '../../imap/wire/framer.js';
import { FETCH_ITEM_NAME, parseResponse, readMailbox, type StatusResponse } from '../../imap/wire/parser.js';
import { ImapSyntaxError, Scanner, scan, type Value } from '../../imap/wire/scanner.js';
import { decodeUnlabelled } from '../../mime/charset.js';
import { element } from '../../xml/write.js';
import { ValueWriter } from './value-writer.js';
import { asXmlText, type ResponseWriter } from './vocabulary.js';

// Larger literals are streamed as base64, because only a buffered literal can be checked for valid text.
const MAX_BUFFERED_BYTES = 64 * KiB;
const IS_DATA = /^\* +(?!(?:OK|NO|BAD|BYE|PREAUTH)\b)(?:(\d+) +)?([A-Z][\w.-]*)/iy;
const ITEM = /^([^[]+)\[(.*)\](?:<([\d.]+)>)?$/s;
const BEFORE_STRING = / +(?=[^\s()])(?!NIL\b)/iy;
const LISTS_MAILBOX = /^(?:X?LIST|LSUB)$/;

// These patterns only improve readability: they keep a name such as INBOX from being written as a keyword.
const HAS_ONLY_NAMES = /^(?:CAPABILITY|ENABLED|QUOTAROOT|ACL|LISTRIGHTS|MYRIGHTS)$/;
const BEGINS_WITH_NAME = /^(?:METADATA|QUOTA)$/;

/** Translates IMAP responses to XML. It buffers at most one line, and streams large literals. */
export class ImapResponses implements ResponseWriter {
  refusal: ResponseWriter['refusal'];
  readonly #framer: Framer;
  readonly #values = new ValueWriter();
  /** The name of the data response being written. Undefined in other responses, which are buffered whole. */
  #name: string | undefined;
  #awaitsItem = true;
  #held: Buffer[] = [];
  #isStreaming = false;
  #hasEnded = false;

  constructor(private readonly limits: Limits) {
    this.#framer = new Framer('responses', limits.maxResponseLine);
  }

  write(bytes: Buffer): string {
    this.#framer.push(bytes);
    for (let frame = this.#framer.next(); frame; frame = this.#framer.next()) {
      if (frame.type === 'line') this.#line(frame);
      else if (this.#isStreaming) this.#stream(frame.bytes);
      else this.#held.push(frame.bytes);
    }
    return this.#values.take();
  }

  /** Only a long poll has no tagged response. */
  end(): string {
    return this.#hasEnded ? '' : '<OK/>';
  }

  #line({ bytes, first, literal }: LineFrame): void {
    const values = this.#values;
    const scanner = literal ? new Scanner(bytes.toString('latin1', 0, literal.offset), 0) : scan(bytes, 0);
    if (first) this.#begin(scanner);
    else if (this.#name !== undefined) this.#endLiteral();
    if (this.#name === undefined) {
      this.#held.push(bytes);
      if (!literal) this.#writeWhole(Buffer.concat(this.#held.splice(0)));
      return;
    }
    while (scanner.hasMore()) this.#token(scanner, this.#name);
    this.#isStreaming = (literal?.size ?? 0) > MAX_BUFFERED_BYTES;
    if (this.#isStreaming) values.value('<T encoding="base64">');
    if (literal) return;
    values.endAll();
    values.raw('</U>');
  }

  #begin(scanner: Scanner): void {
    const [, number, name] = scanner.match(IS_DATA) ?? [];
    [this.#name, this.#awaitsItem] = [name?.toUpperCase(), true];
    if (!this.#name) return;
    this.#values.raw('<U>');
    this.#values.keyword(this.#name, 'response');
    if (number) this.#values.string(number);
  }

  #token(scanner: Scanner, name: string): void {
    const values = this.#values;
    const { depth, position } = values;
    const isOwn = depth === 0;
    const item = name === 'FETCH' && depth === 1 && this.#awaitsItem && scanner.match(FETCH_ITEM_NAME)?.[0];
    if (item) {
      this.#awaitsItem = this.#item(item.toUpperCase(), scanner);
      return;
    }
    if (depth > 0 && scanner.accept(')')) values.endList();
    else if (depth < this.limits.maxNesting && scanner.accept('(')) {
      values.beginList((isOwn && position === 0 && LISTS_MAILBOX.test(name)) || undefined);
    } else {
      const isMailbox = isOwn && (LISTS_MAILBOX.test(name) ? position === 2 : name === 'STATUS' && position === 0);
      const isName = HAS_ONLY_NAMES.test(name) || (isOwn && position === 0 && BEGINS_WITH_NAME.test(name));
      this.#word(scanner, isMailbox ? 'mailbox' : isName ? 'name' : 'any');
    }
    this.#awaitsItem = true;
  }

  #word(scanner: Scanner, role: 'mailbox' | 'name' | 'content' | 'any'): void {
    try {
      const string = role === 'mailbox' ? readMailbox(scanner) : role === 'any' ? scanner.string() : scanner.astring();
      if (string === undefined) this.#values.atom(scanner.atom());
      else this.#values[role === 'content' ? 'literal' : 'string'](string);
    } catch (error) {
      if (!(error instanceof ImapSyntaxError)) throw error;
      this.#values.string(scanner.rest());
    }
  }

  /** Writes a FETCH item's name. Returns true if it also wrote the item's value. */
  #item(item: string, scanner: Scanner): boolean {
    const [, name = item, section, partial] = ITEM.exec(item) ?? [];
    this.#values.keyword(name);
    if (section !== undefined) this.#values.value(element('SECTION', section && element('P', asXmlText(section))));
    if (partial !== undefined) this.#values.value(element('P', partial));
    // The content is written as a T, because a P would be mistaken for the partial range.
    const hasContent = section !== undefined && scanner.match(BEFORE_STRING) !== null;
    if (hasContent) this.#word(scanner, 'content');
    return hasContent;
  }

  #stream(bytes: Buffer): void {
    const all = Buffer.concat([...this.#held, bytes]);
    const whole = all.length - (all.length % 3);
    this.#values.raw(all.toString('base64', 0, whole));
    this.#held = [all.subarray(whole)];
  }

  #endLiteral(): void {
    const bytes = Buffer.concat(this.#held.splice(0));
    if (this.#isStreaming) this.#values.raw(`${bytes.toString('base64')}</T>`);
    else this.#values.literal(bytes.toString('latin1'));
    [this.#isStreaming, this.#awaitsItem] = [false, true];
  }

  #writeWhole(bytes: Buffer): void {
    const response = parseResponse(bytes, this.limits.maxNesting);
    if (response.kind === 'status') this.#status(response);
    else if (response.kind === 'continuation') this.#values.raw(element('C', asXmlText(response.text)));
    this.#hasEnded ||= response.kind === 'continuation';
  }

  #status({ tag, status, code, text }: StatusResponse): void {
    const values = this.#values;
    const write = (value: Value): void => {
      if (typeof value === 'string' && code?.name === 'CAPABILITY') values.string(value);
      else if (!Array.isArray(value)) values.atom(value ?? 'NIL');
      else {
        values.beginList();
        value.forEach(write);
        values.endList();
      }
    };
    values.raw(tag === null ? `<U><${status}>` : `<${status}>`);
    if (code) values.keyword(decodeUnlabelled(code.name), 'response');
    code?.values.forEach(write);
    values.endAll();
    // Many SOAP clients drop child elements in mixed content, so text after a response code goes in a P.
    values.raw(
      `${code && text ? element('P', asXmlText(text)) : asXmlText(text)}</${status}>${tag === null ? '</U>' : ''}`,
    );
    this.#hasEnded ||= tag !== null;
    if (tag !== null && status !== 'OK')
      this.refusal = { isSenderFault: status === 'BAD', text: decodeUnlabelled(text) };
  }
}
