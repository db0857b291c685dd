// A last line that may yet become `>From `. Of its `>`, only the last need wait.
const UNDECIDED = /^>*?(>?(?:F|Fr|Fro|From)?)$/;

/** Converts one message to or from mboxrd, piece by piece: the `>` before `From `, and the line ends. */
export class Quoting {
  #held = '';
  #isAtLineStart = true;

  constructor(
    private readonly direction: 'quote' | 'unquote',
    private readonly keepsLineEnds: boolean,
  ) {}

  push(more: string, isLast = false): string {
    const text = (this.#isAtLineStart ? '\n' : ' ') + this.#held + more;
    const undecided = UNDECIDED.exec(text.slice(text.lastIndexOf('\n') + 1))?.[1];
    this.#held = isLast ? '' : (undecided ?? (text.endsWith('\r') ? '\r' : ''));
    this.#isAtLineStart = undecided !== undefined;
    const ready = text.slice(0, text.length - this.#held.length);
    if (this.direction === 'quote') {
      const quoted = ready.replace(/\n(?=>*From )/g, '\n>').slice(1);
      return this.keepsLineEnds ? quoted : quoted.replaceAll('\r\n', '\n');
    }
    const unquoted = ready.replace(/\n>(?=>*From )/g, '\n').slice(1);
    return this.keepsLineEnds ? unquoted : unquoted.replace(/\r?\n/g, '\r\n');
  }
}
