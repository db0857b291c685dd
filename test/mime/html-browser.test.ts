import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { asDocument } from '../../src/mime/html/document.js';
import { sanitize } from '../../src/mime/html/sanitize.js';
import { sharedBrowser } from '../support/browser.js';

const openPage = sharedBrowser();
// Never connected to: pages are given their content, and every request is aborted.
const ORIGIN = 'http://127.0.0.1:1';
const CORPUS = join(import.meta.dirname, '../../../shared/corpus/html');

const NEWSLETTER = `<!doctype html><style>
  body { background: #eee; font: 15px Arial } .hero { BACKGROUND: #102040 url(hero.jpg) } .hero h1 { color: #fff !important }
  .phone { display: none } td > a:link { color: #fff; background: linear-gradient(#080, #060) #070 }
  @media (max-width: 500px) { .phone { display: block } .desk { display: none } h1 { font-size: 20px } }
  </style><body text="#333333"><div class=hero><h1 style="color:red">Spring</h1></div><p class=desk>Saturday<p class=phone>Sat.</p>
  <table><tr><td><a href="https://example.com/">Order</a></table>`;

const RUNS = `(() => {
  const [runs, walker] = [[], document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT)];
  while (walker.nextNode()) {
    const [text, element] = [walker.currentNode.data.replace(/\\s+/g, ' ').trim(), walker.currentNode.parentElement];
    if (!text || !element.checkVisibility({ visibilityProperty: true, opacityProperty: true })) continue;
    let behind = element;
    while (behind.parentElement && getComputedStyle(behind).backgroundColor === 'rgba(0, 0, 0, 0)') behind = behind.parentElement;
    const { color, fontSize } = getComputedStyle(element);
    runs.push([text, color, fontSize, getComputedStyle(behind).backgroundColor].join(' | '));
  }
  return runs;
})()`;

const shown = (html: string, isDocument: boolean) =>
  asDocument('', sanitize(html, { partUrls: new Map(), allowsRemote: false, isDocument }).html);

async function blankPage() {
  const opened = await openPage(ORIGIN);
  await opened.page.route('**', (route) => route.abort());
  return opened;
}

it('keeps the visibility, colour, background and size of every run of text', { timeout: 90_000 }, async () => {
  const names = existsSync(CORPUS) ? readdirSync(CORPUS).filter((name) => name.endsWith('.html')) : [];
  const { page } = await blankPage();
  async function runsAt(widths: number[], html: string) {
    await page.setContent(html);
    const all: unknown[] = [];
    for (const width of widths) {
      await page.setViewportSize({ width, height: 800 });
      all.push(await page.evaluate(RUNS));
    }
    return all;
  }
  for (const name of ['', ...names]) {
    const html = name ? readFileSync(join(CORPUS, name), 'utf8') : NEWSLETTER;
    const [narrow, wide] = await runsAt([390, 900], html);
    expect(wide).not.toEqual([]);
    expect.soft(await runsAt([900], shown(html, false)), `${name} as a fragment`).toEqual([wide]);
    expect.soft(await runsAt([900, 390], shown(html, true)), `${name} as a document`).toEqual([wide, narrow]);
  }
});

const AWAY = `${ORIGIN}/loaded`;
const HOSTILE = `<base href="${AWAY}/"><link rel=stylesheet href=a><style>@import "${AWAY}";
  @font-face { font-family: f; src: url(${AWAY}) } :root { --a: url(${AWAY}) }
  p { font-family: f; background: var(--a); cursor: url(${AWAY}), auto; list-style: URL(${AWAY}) }
  b { background: image-set("${AWAY}" 1x) } i { background: \\75rl(${AWAY}) } p::before { content: url(${AWAY}) }
  u { font-family: "\\3c/style>\\3cimg src=a onerror=window.ran=1>" } [a="\\3c/style>\\3cimg src=a>"] { color: red }
  .over { position: fixed; inset: 0; margin-top: calc(0px - 99px); transform: translateY(-99px); background: red }
  </style><body background=a onload="window.ran=1"><p class=over><b>a</b><i>b</i><u>c</u></p><script>window.ran=1</script>
  <li><div><section><li></li></section></div></li></section><table background=a><tr><td>d</table>
  <span style="padding:500px;background:red;box-shadow:0 0 0 999px red">e</span>`;

it.each([false, true])(
  'lets nothing run, load or cover the page, even without a CSP (document: %s)',
  async (isDocument) => {
    const { page, requested } = await blankPage();
    const html = shown(HOSTILE, isDocument);
    await page.setContent(isDocument ? html : `<div id="own" style="height:50px"></div>${html}`);
    expect([await page.evaluate('window.ran'), requested]).toEqual([undefined, []]);
    expect(await page.evaluate("getComputedStyle(document.querySelector('p')).position")).toBe('static');
    if (!isDocument) expect(await page.evaluate('document.elementFromPoint(100, 40).id')).toBe('own');
  },
);
