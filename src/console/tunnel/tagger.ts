const COMMAND =
  /^(?:APPEND|AUTHENTICATE|CAPABILITY|CHECK|CLOSE|COMPRESS|COPY|CREATE|DELETE|ENABLE|ESEARCH|EXAMINE|EXPUNGE|FETCH|[GS]ET[A-Z]+|ID|IDLE|LIST|LISTRIGHTS|LOGIN|LOGOUT|LSUB|MOVE|MYRIGHTS|NAMESPACE|NOOP|NOTIFY|RENAME|REPLACE|SEARCH|SELECT|SORT|STATUS|STORE|THREAD|UID|UNSELECT|(?:UN)?SUBSCRIBE)$/i;

/** A long word of letters is taken for an extension's command, unless a known command follows it. */
function lacksTag(line: string): boolean {
  const [first = '', second = ''] = line.trim().split(/\s+/);
  return COMMAND.test(first) || (/^(?!DONE$)[A-Z-]{4,}$/i.test(first) && !COMMAND.test(second));
}

/** Adds a tag to each typed line that begins a command. The lines of a literal (RFC 9051 section 4.3) stay as typed. */
export function createTagger() {
  let commands = 0;
  /** The command that later lines continue, and how many bytes of its literal are still to come. */
  let open: { tag: string; bytes: number; canBeRefused: boolean; isSasl?: boolean } | undefined;
  let received = '';

  return {
    /** `isWhole` says that the line is a complete command. */
    prepare(typed: string): { line: string; isWhole: boolean } {
      if (open?.isSasl) return { line: typed, isWhole: false };
      const isFirst = !open;
      const line = isFirst && lacksTag(typed) ? `a${++commands} ${typed.trim()}` : typed;
      const bytes = new TextEncoder().encode(line);
      if (open && open.bytes > bytes.length) {
        open.bytes = Math.max(0, open.bytes - bytes.length - '\r\n'.length);
        return { line, isWhole: false };
      }
      const tag = open?.tag ?? line.split(' ')[0] ?? '';
      const [, length, plus] = /{(\d+)(\+?)}$/.exec(new TextDecoder().decode(bytes.subarray(open?.bytes))) ?? [];
      const isSasl = isFirst && /^\S+ AUTHENTICATE /i.test(line);
      open = length || isSasl ? { tag, bytes: Number(length ?? 0), canBeRefused: !plus, isSasl } : undefined;
      received = '\n';
      return { line, isWhole: isFirst && !open };
    },

    /** A tagged response in place of a continuation request ends the command. */
    receive(text: string): void {
      received += text;
      if (open?.canBeRefused && received.includes(`\n${open.tag} `)) open = undefined;
      received = received.slice(-100);
    },
  };
}
