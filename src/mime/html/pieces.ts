import { KiB } from '../../common/units.js';
import { htmlparser2 } from '../packages.js';

export type Attributes = Record<string, string>;

export interface HtmlHandler {
  onopentag(name: string, attributes: Attributes): void;
  onclosetag(name: string): void;
  ontext(text: string): void;
}

/** Some HTML that is parsed as a document of its own. */
export interface Piece {
  html: string;
  /** Gives its tags and text to `handler`, which must not change the attributes. */
  walk(handler: HtmlHandler): void;
}

/** Text, a start tag, or an end tag. */
type Token = string | { name: string; attributes?: Attributes };

// For each unmatched end tag, the parser scans all open elements.
const MAX_DEPTH = 160;
// The parser keeps a second stack for these, which never shrinks if they are not closed.
const FOREIGN = /^(?:svg|math|m[ions]|mtext|annotation-xml|foreignobject|desc|title)$/;
// Tokens can take many times the memory of their HTML, so longer HTML is parsed again for each walk.
const MAX_LENGTH_WITH_TOKENS = 256 * KiB;

function parsedOnEachWalk(html: string): Piece {
  const { Parser } = htmlparser2();
  return { html, walk: (handler) => new Parser(handler).end(html) };
}

function replay(tokens: Token[], handler: HtmlHandler): void {
  for (const token of tokens) {
    if (typeof token === 'string') handler.ontext(token);
    else if (token.attributes) handler.onopentag(token.name, token.attributes);
    else handler.onclosetag(token.name);
  }
}

function firstPiece(rest: string): Piece {
  const tokens: Token[] | undefined = rest.length <= MAX_LENGTH_WITH_TOKENS ? [] : undefined;
  let [depth, foreign, length] = [0, 0, rest.length];
  const { Parser } = htmlparser2();
  const parser = new Parser({
    onopentagname(name) {
      if (FOREIGN.test(name)) foreign++;
      if (++depth <= MAX_DEPTH && foreign <= MAX_DEPTH) return;
      length = Math.max(1, parser.startIndex);
      parser.pause();
    },
    onopentag: tokens && ((name, attributes) => tokens.push({ name, attributes })),
    ontext: tokens && ((text) => tokens.push(text)),
    onclosetag(name, isImplied) {
      depth--;
      if (!isImplied && FOREIGN.test(name)) foreign--;
      tokens?.push({ name });
    },
  });
  parser.write(rest);
  const html = rest.slice(0, length);
  if (!tokens || length < rest.length) return parsedOnEachWalk(html);
  parser.end();
  return { html, walk: (handler) => replay(tokens, handler) };
}

/**
 * Splits HTML where it nests too deeply, into pieces that are parsed as separate documents. Parse time is quadratic in
 * the depth, and mail is untrusted.
 */
export function* inShallowPieces(html: string): Generator<Piece> {
  for (let rest = html; rest !== ''; ) {
    const piece = firstPiece(rest);
    yield piece;
    rest = rest.slice(piece.html.length);
  }
}
