import { invalidRequest } from '../../common/errors.js';
import { readWhole, slicesOf } from '../../common/streams.js';
import { encodeWholeData } from '../../smtp/data.js';
import { type Reply, ReplyReader, textOf } from '../../smtp/reply.js';
import type { XmlElement } from '../../xml/read.js';
import { element } from '../../xml/write.js';
import {
  asXmlText,
  bytesOf,
  type Call,
  checkMessage,
  continuation,
  nameOf,
  oneLine,
  type ResponseWriter,
} from './vocabulary.js';

/**
 * Encodes one SMTP parameter. Whitespace and angle brackets are rejected, so a value cannot inject another parameter.
 */
function wordOf(given: XmlElement): string {
  const name = nameOf(given) === 'A' ? (given.attributes.get('name') ?? '') : nameOf(given);
  const isPath = name === 'FROM' || name === 'TO';
  const value = isPath
    ? oneLine(given)
        .trim()
        .replace(/^<(.*)>$/, '$1')
    : oneLine(given).trim();
  if (/[\s<>]/.test(name + (isPath ? value.replace(/^"[^"<>\\]*"@/, '') : value))) {
    throw invalidRequest(`${given.name} must be one word.`);
  }
  return isPath ? `${name}:<${value}>` : name === 'P' ? value : value ? `${name}=${value}` : name;
}

export async function smtpCall(method: XmlElement): Promise<Call> {
  const name = nameOf(method);
  if (name === 'C') return continuation(method);
  const commandLine = (...words: string[]) => Buffer.from(`${[name, ...words].filter(Boolean).join(' ')}\r\n`);
  if (name !== 'DATA' && name !== 'BDAT') {
    return {
      bytes:
        method.children.length > 0 ? commandLine(...method.children.map(wordOf)) : commandLine(oneLine(method).trim()),
    };
  }
  const [content, ...more] = method.children.filter((child) => nameOf(child) === 'T');
  if (!content || more.length > 0) throw invalidRequest(`${name} takes its message in one T.`);
  if (name === 'DATA') checkMessage(content);
  const bytes = bytesOf(content);
  const others = method.children.filter((child) => child !== content).map(wordOf);
  if (name === 'BDAT') return { bytes: Buffer.concat([commandLine(`${bytes.length}`, ...others), bytes]) };
  return { bytes: commandLine(), followUp: await readWhole(encodeWholeData(slicesOf(bytes))) };
}

const asXml = ({ code, lines }: Reply): string =>
  element('REPLY', element('CODE', `${code}`) + lines.map((line) => element('P', asXmlText(line))).join(''));

/**
 * Writes SMTP replies as XML. The last reply answers the method; earlier ones, such as the greeting, are unsolicited.
 */
export class SmtpReplies implements ResponseWriter {
  readonly #reader = new ReplyReader();
  #last: Reply | undefined;

  get refusal(): ResponseWriter['refusal'] {
    const last = this.#last;
    return last && last.code >= 400
      ? { isSenderFault: last.code >= 500, text: `${last.code} ${textOf(last)}` }
      : undefined;
  }

  write(bytes: Buffer): string {
    let xml = '';
    for (const reply of this.#reader.read(bytes)) {
      if (this.#last) xml += element('U', asXml(this.#last));
      this.#last = reply;
    }
    return xml;
  }

  end(): string {
    if (!this.#last) return '';
    return this.#last.code === 334 ? element('C', asXmlText(this.#last.lines[0] ?? '')) : asXml(this.#last);
  }
}
