import { htmlparser2 } from '../packages.js';

/** Gives the address to put in place of `url`, which must need no escaping, or undefined to keep it. */
export type ReplaceUrl = (url: string, isLink: boolean) => string | undefined;

const URL_ATTRIBUTE = /^(?:src|background|poster|href)$/;
// A match never runs past the next `url(`, which keeps the time linear.
const CSS_URL = /(url\(\s{0,20}("|'|&quot;|&#34;|&#39;|))((?:(?!url\()\S){1,2000}?)(\2\s{0,20}(?<!\\)\))/gi;

const withoutEntities = (text: string): string => text.replace(/&(?:#39|#x27|apos);/gi, "'").replaceAll('&amp;', '&');

/** Replaces the URLs in attributes and in CSS, and leaves every other character as it is. */
export function replaceUrls(html: string, replace: ReplaceUrl): string {
  const pieces: string[] = [];
  let [copied, tag, attribute] = [0, '', ''];

  const inCss = (css: string) =>
    css.replace(CSS_URL, (all, before: string, _quote, url: string, after: string) => {
      const replaced = replace(withoutEntities(url).replaceAll('\\', ''), false);
      return replaced === undefined ? all : before + replaced + after;
    });

  function edit(start: number, end: number, change: (text: string) => string | undefined): void {
    const text = html.slice(start, end);
    const changed = change(text) ?? text;
    if (changed === text) return;
    pieces.push(html.slice(copied, start), changed);
    copied = end;
  }

  const ignore = () => {};
  const { Tokenizer } = htmlparser2();
  const tokenizer = new Tokenizer(
    { decodeEntities: false },
    {
      onopentagname(start, end) {
        tag = html.slice(start, end).toLowerCase();
      },
      onclosetag() {
        tag = '';
      },
      onattribname(start, end) {
        attribute = html.slice(start, end).toLowerCase();
      },
      onattribdata(start, end) {
        if (attribute === 'style') edit(start, end, inCss);
        else if (URL_ATTRIBUTE.test(attribute))
          edit(start, end, (url) => replace(withoutEntities(url).trim(), attribute === 'href'));
      },
      ontext(start, end) {
        if (tag === 'style') edit(start, end, inCss);
      },
      onattribend: ignore,
      onattribentity: ignore,
      oncdata: ignore,
      oncomment: ignore,
      ondeclaration: ignore,
      onend: ignore,
      onopentagend: ignore,
      onprocessinginstruction: ignore,
      onselfclosingtag: ignore,
      ontextentity: ignore,
    },
  );
  tokenizer.write(html);
  tokenizer.end();
  return pieces.join('') + html.slice(copied);
}
