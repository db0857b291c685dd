import { Parser } from 'htmlparser2';

// Each stray end tag costs a look at every open one.
const MAX_DEPTH = 160;
// The parser keeps a second stack for these, which never shrinks if they are not closed.
const FOREIGN = /^(?:svg|math|m[ions]|mtext|annotation-xml|foreignobject|desc|title)$/;

function lengthOfFirstPiece(html: string): number {
  let [depth, foreign, length] = [0, 0, html.length];
  const parser: Parser = new Parser(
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
 * Cuts HTML where it nests too deep, into pieces that are each read as a document. The parser's time grows with the
 * square of the depth, and anyone can send mail.
 */
export function* inShallowPieces(html: string): Generator<string> {
  for (let rest = html; rest !== ''; ) {
    const length = lengthOfFirstPiece(rest);
    yield rest.slice(0, length);
    rest = rest.slice(length);
  }
}
