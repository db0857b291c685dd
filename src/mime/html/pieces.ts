import { htmlparser2 } from '../packages.js';

// For each unmatched end tag, the parser scans all open elements.
const MAX_DEPTH = 160;
// The parser keeps a second stack for these, which never shrinks if they are not closed.
const FOREIGN = /^(?:svg|math|m[ions]|mtext|annotation-xml|foreignobject|desc|title)$/;

function lengthOfFirstPiece(html: string): number {
  let [depth, foreign, length] = [0, 0, html.length];
  const { Parser } = htmlparser2();
  const parser = new Parser(
    {
      onopentagname(name) {
        if (FOREIGN.test(name)) foreign++;
        if (++depth <= MAX_DEPTH && foreign <= MAX_DEPTH) return;
        length = Math.max(1, parser.startIndex);
        parser.pause();
      },
      onclosetag(name, isImplied) {
        depth--;
        if (!isImplied && FOREIGN.test(name)) foreign--;
      },
    },
    { decodeEntities: false },
  );
  parser.write(html);
  return length;
}

/**
 * Splits HTML where it nests too deeply, into pieces that are parsed as separate documents. Parse time is quadratic in
 * the depth, and mail is untrusted.
 */
export function* inShallowPieces(html: string): Generator<string> {
  for (let rest = html; rest !== ''; ) {
    const length = lengthOfFirstPiece(rest);
    yield rest.slice(0, length);
    rest = rest.slice(length);
  }
}
