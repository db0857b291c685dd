export interface JsonFault {
  line: number;
  /** In characters, from 1. */
  column: number;
  /** Fixed words, with nothing from the text. */
  cause: string;
}

const SPACE = /[ \t\r\n]*/y;
const UNESCAPED = /[ !#-[\]-\uffff]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const LITERAL = /(?:true|false|null)(?!\w)/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?(?![\w.+-])/y;

// What people type or paste in place of JSON, wherever it stands.
const MISTAKES: [RegExp, string][] = [
  [/'/y, 'strings need double quotes, not single ones'],
  [/[\u2018-\u201f«»]/y, 'strings need straight double quotes, not typographic ones'],
  [/\/[/*]|#/y, 'JSON has no comments'],
  [/[\p{Z}\p{Cc}\p{Cf}]/uy, 'there is an invisible character, such as a no-break space'],
];

/** Follows the grammar of RFC 8259, without recursion. Each step returns the cause of a fault at `index`, if any. */
class Checker {
  index = 0;
  readonly #closers: string[] = [];

  constructor(private readonly text: string) {}

  check(): string | undefined {
    if (this.#peek() === undefined) return 'it is empty';
    for (;;) {
      const opener = this.#peek();
      if (opener === '{' || opener === '[') {
        this.index++;
        this.#closers.push(opener === '{' ? '}' : ']');
      } else {
        const cause = this.#scalar();
        if (cause) return cause;
      }
      let isFirst = opener === '{' || opener === '[';
      while (this.#closers.length > 0 && this.#peek() === this.#closers.at(-1)) {
        this.index++;
        this.#closers.pop();
        isFirst = false;
      }
      const closer = this.#closers.at(-1);
      if (!closer) return this.#peek() === undefined ? undefined : this.#unexpected('more text follows its end');
      const cause = (isFirst ? undefined : this.#comma(closer)) ?? (closer === '}' ? this.#name() : undefined);
      if (cause) return cause;
    }
  }

  #comma(closer: string): string | undefined {
    if (this.#peek() !== ',') return this.#unexpected(`a comma or ${closer} is expected`);
    const comma = this.index++;
    if (this.#peek() !== closer) return undefined;
    this.index = comma;
    return `a comma must not come before ${closer}`;
  }

  #name(): string | undefined {
    const cause = this.#peek() === '"' ? this.#string() : this.#unexpected('a name in double quotes is expected');
    if (cause) return cause;
    if (this.#peek() !== ':') return this.#unexpected('a colon is expected after the name');
    this.index++;
    return undefined;
  }

  #scalar(): string | undefined {
    if (this.#peek() === '"') return this.#string();
    if (this.#skip(LITERAL) || this.#skip(NUMBER)) return undefined;
    if (this.#isAt(/[\d.+-]/y)) return 'this is not a JSON number, and text needs double quotes';
    if (this.#isAt(/\p{L}/uy)) return 'text needs double quotes, and the only bare words are true, false and null';
    return this.#unexpected('a value is expected');
  }

  #string(): string | undefined {
    const start = this.index++;
    do this.#skip(UNESCAPED);
    while (this.#skip(ESCAPE));
    const next = this.text[this.index];
    if (next === '"') return void this.index++;
    if (next === '\\') return 'a backslash begins no valid escape, and is itself written \\\\';
    if (next === '\n' || next === '\r') return 'a string lacks its closing quote, or has a line break in place of \\n';
    if (next !== undefined) return 'a tab or other control character in a string must be escaped';
    this.index = start;
    return 'the string that begins here is never closed';
  }

  #unexpected(otherwise: string): string {
    if (this.index === this.text.length) return `it ends before the closing ${this.#closers.at(-1)}`;
    return MISTAKES.find(([pattern]) => this.#isAt(pattern))?.[1] ?? otherwise;
  }

  /** Skips white space. */
  #peek(): string | undefined {
    this.#skip(SPACE);
    return this.text[this.index];
  }

  #isAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.index;
    return pattern.test(this.text);
  }

  #skip(pattern: RegExp): boolean {
    const isFound = this.#isAt(pattern);
    if (isFound) this.index = pattern.lastIndex;
    return isFound;
  }
}

const [LF, CR] = [0x0a, 0x0d];
const isLowSurrogate = (unit: number) => unit >= 0xdc00 && unit <= 0xdfff;

/** The first fault in `text`. The engine's own message quotes the text, and differs between versions of Node. */
export function findJsonFault(text: string): JsonFault | undefined {
  const checker = new Checker(text);
  const cause = checker.check();
  if (cause === undefined) return undefined;
  let [line, column] = [1, 1];
  for (let index = 0; index < checker.index; index++) {
    const unit = text.charCodeAt(index);
    if (unit === LF || (unit === CR && text.charCodeAt(index + 1) !== LF)) {
      line++;
      column = 1;
    } else if (!isLowSurrogate(unit)) column++;
  }
  return { line, column, cause };
}
