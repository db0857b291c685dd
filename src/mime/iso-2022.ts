import iconv from 'iconv-lite';

/** Decodes a run of printable bytes (one to a character) in one character set. */
type CharacterSet = (run: string) => string;

const CHANGES_TO_TWO_BYTES = /^\$(?:[@AB]|\([ABCDOQ]|\)C)/;
const [ESC, SHIFT_OUT, SHIFT_IN] = ['\x1b', '\x0e', '\x0f'];
// biome-ignore lint/suspicious/noControlCharactersInRegex: ISO 2022 is built of control characters.
const TOKEN = /\x1b(?:N[ -\x7f]|[$()&.]{1,2}[@-Z]|[$()&.]{0,2}$)|[!-~]+|[\s\S]/g;
const HZ_TOKEN = /~\{((?:[!-}][!-~])*)(?:~\}|[!-~]?$)?|~~|~\r?\n/g;

/** EUC holds the same sets with the high bit on. `prefix` is the byte by which it selects a further set. */
function asInEuc(charset: string, ...prefix: number[]): CharacterSet {
  const decoder = iconv.getDecoder(charset);
  return (run) => {
    const bytes: number[] = [];
    for (let index = 0; index + 1 < run.length; index += 2)
      bytes.push(...prefix, run.charCodeAt(index) | 0x80, run.charCodeAt(index + 1) | 0x80);
    return decoder.write(Buffer.from(bytes)) + (decoder.end() ?? '') + (run.length % 2 === 1 ? '\uFFFD' : '');
  };
}

// The tables take memory, so each is loaded on first use.
function lazily(load: () => CharacterSet): CharacterSet {
  let set: CharacterSet | undefined;
  return (run) => {
    set ??= load();
    return set(run);
  };
}

const ascii: CharacterSet = (run) => run;
const roman: CharacterSet = (run) => run.replaceAll('\\', '¥').replaceAll('~', '‾');
const katakana: CharacterSet = (run) =>
  run.replace(/./g, (byte) => {
    const code = byte.charCodeAt(0) & 0x7f;
    return code >= 0x21 && code <= 0x5f ? String.fromCharCode(0xff40 + code) : '\uFFFD';
  });
const jis0208 = lazily(() => asInEuc('euc-jp'));
const gb2312 = lazily(() => asInEuc('gb18030'));
const ksc5601 = lazily(() => asInEuc('euc-kr'));

const SETS = new Map<string, CharacterSet>([
  ['(B', ascii],
  ['(J', roman],
  ['(H', roman],
  ['(I', katakana],
  // The first plane of JIS X 0213 (O and Q) extends JIS X 0208.
  ...['$@', '$B', '$(B', '$(O', '$(Q'].map((name): [string, CharacterSet] => [name, jis0208]),
  ['$A', gb2312],
  ['$(A', gb2312],
  ['$(C', ksc5601],
  ['$(D', lazily(() => asInEuc('euc-jp', 0x8f))],
]);

/** Whether an escape selects a two-byte set. The escapes that terminals use for colours do not. */
export function hasIso2022Escape(bytes: Buffer): boolean {
  for (let at = bytes.indexOf('\x1b$'); at >= 0; at = bytes.indexOf('\x1b$', at + 2))
    if (CHANGES_TO_TWO_BYTES.test(bytes.toString('latin1', at + 1, at + 4))) return true;
  return false;
}

/**
 * Decodes ISO-2022-JP (RFC 1468), -JP-2 (RFC 1554), -KR (RFC 1557) and Microsoft's code pages 50220 to 50222.
 * Unlike TextDecoder it accepts adjacent escapes, which mailers produce when they join encoded pieces.
 */
export function decodeIso2022(bytes: Buffer, isKorean: boolean): string {
  let [unshifted, shifted] = [ascii, isKorean ? ksc5601 : katakana];
  let singleShifted = 'iso-8859-1';
  let isShifted = false;
  function obey(sequence: string): string {
    if (sequence[0] === 'N') return iconv.decode(Buffer.of(sequence.charCodeAt(1) | 0x80), singleShifted);
    if (sequence === '$)C') shifted = ksc5601;
    else if (sequence[0] === '.') singleShifted = sequence === '.F' ? 'iso-8859-7' : 'iso-8859-1';
    else unshifted = SETS.get(sequence) ?? unshifted;
    return '';
  }
  return bytes.toString('latin1').replace(TOKEN, (token) => {
    if (token[0] === ESC) return obey(token.slice(1));
    if (token === SHIFT_OUT || token === SHIFT_IN) {
      isShifted = token === SHIFT_OUT;
      return '';
    }
    if (token === '\n') isShifted = false;
    const code = token.charCodeAt(0);
    if (code > 0x7f) return katakana(token);
    return code <= 0x20 || code === 0x7f ? token : (isShifted ? shifted : unshifted)(token);
  });
}

/** HZ (RFC 1843) puts GB 2312 between `~{` and `~}`. */
export function decodeHz(bytes: Buffer): string {
  return bytes.toString('latin1').replace(HZ_TOKEN, (token, run: string | undefined) => {
    if (run !== undefined) return gb2312(run);
    return token === '~~' ? '~' : '';
  });
}
