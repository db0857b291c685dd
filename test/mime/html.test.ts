import { expect, it } from 'vitest';
import { sanitize } from '../../src/mime/html/sanitize.js';
import { htmlToText } from '../../src/mime/html/to-text.js';

const clean = (html: string, allowsRemote = false) =>
  sanitize(html, { partUrls: new Map([['cid:a', '/part']]), allowsRemote });

it.each([
  ['<html><head><title>T</title><style>p{}</style></head><body><p id=x class=y>Hi</p></body></html>', '<p>Hi</p>'],
  ['<body bgcolor="#000" style="color:#fff">Hi</body>', '<div style="background-color:#000;color:#fff">Hi</div>'],
  [
    '<p style="color:rgb(1, 2, 3);font-family:\'Noto Sans\';position:fixed">Hi</p>',
    '<p style="color:rgb(1, 2, 3);font-family:\'Noto Sans\'">Hi</p>',
  ],
  [
    '<p style="background:url(//x.example)">a</p><p style="background:\\75rl(//x)">b</p>',
    '<p style="background:none">a</p><p>b</p>',
  ],
  [
    '<table background="//x.example"><tr><td colspan=2>a</td></tr></table>',
    '<table style="background-image:none"><tr><td colspan="2">a</td></tr></table>',
  ],
  [
    '<a href=" HTTPS://x.example/?a&b" target=_top>a</a>',
    '<a target="_blank" href="HTTPS://x.example/?a&amp;b" rel="noopener noreferrer">a</a>',
  ],
  ['<a href="jav&#9;ascript:x()">a</a><a href="/session">b</a>', '<a>a</a><a>b</a>'],
  [
    '<img src="cid:a" srcset="//x.example 2x"><img src="/mail/INBOX/1"><img src="cid:none">',
    '<img src="/part" /><img /><img />',
  ],
  [
    '<img src="data:image/gif;base64,R0"><img src="data:image/svg+xml,x">',
    '<img src="data:image/gif;base64,R0" /><img />',
  ],
  ['<form action="//x.example"><input name=p><button>Go</button></form><base href="//x.example">', 'Go'],
  ['<svg><textarea><img src=x onerror=x()></textarea></svg>&lt;b&gt;', '&lt;b&gt;'],
])('cleans %s', (html, expected) => {
  expect(clean(html).html).toBe(expected);
});

it.each([
  [
    '<style>.a{color:red}p{COLOR:blue;x;color:#111!IMPORTANT}</style><p class=a style="color:tan">a',
    '<p style="color:blue;color:red;color:tan;color:#111">a</p>',
  ],
  [
    '<style>tbody>tr td:nth-child(even):not(.x),i:hover{color:red}</style><table><tr><td><i>a</i><td>b',
    '<table><tr><td><i>a</i></td><td style="color:red">b</td></tr></table>',
  ],
  [
    '<style>@media (max-width:600px){b{color:red}}@media screen and (min-width:30em){b{color:tan}}</style><b>a',
    '<b style="color:tan">a</b>',
  ],
  [
    '<p style="background:#102040 url(https://x.example/a) no-repeat">a',
    '<p style="background:#102040 none no-repeat">a</p>',
  ],
  ['<p style="background:linear-gradient(red,#fff 5%)">a', '<p style="background:linear-gradient(red, #fff 5%)">a</p>'],
  [
    '<html dir=rtl><body bgcolor=000000 text="#ffffff">a',
    '<div dir="rtl"><div style="background-color:#000000;color:#ffffff">a</div></div>',
  ],
  [
    '<style><!-- p.M{margin:0cm} --></style><p class=M style="margin-top:-9px">a',
    '<section style="overflow:auto"><p style="margin:0cm">a</p></section>',
  ],
  [
    '<base href="https://x.example/b/"><a href="t?id=7">a</a>',
    '<a href="https://x.example/b/t?id=7" target="_blank" rel="noopener noreferrer">a</a>',
  ],
  ['<style>.a b{color:red}</style><p class=a><b>a</b></p><b>b', '<p><b style="color:red">a</b></p><b>b</b>'],
  ['<a href="#d">a</a><a name=d>b</a>', '<a href="#mail-d">a</a><a name="mail-d">b</a>'],
  [
    '<p style="background-image:url(cid:a)"><img src=a>',
    '<p style="background-image:url(\'/part\')"><img src="/part" /></p>',
  ],
])('shows %s as a browser would', (html, expected) => {
  expect(clean(html).html).toBe(expected);
});

it('keeps inlined styles and resolved addresses in proportion to the message', () => {
  const sheet = `<style>b{${'color:red;'.repeat(1000)}}${'i '.repeat(15)}u b{color:tan}</style>`;
  const base = `<base href="https://x.example/${'a'.repeat(900)}/">`;
  for (const html of [
    sheet + '<b></b>'.repeat(5000),
    `${sheet}${'<i>'.repeat(100)}<b>`,
    base + '<a href=b></a>'.repeat(5000),
  ])
    expect(clean(html).html.length).toBeLessThan(300_000);
});

it('keeps remote images only on request', () => {
  const html = '<img src="https://x.example/a"><img src="//x.example/b">';
  expect(clean(html)).toEqual({ html: '<img /><img />', blockedImages: 2 });
  expect(clean(html, true).html.match(/x\.example\/." referrerpolicy="no-referrer"/g)).toHaveLength(2);
});

it.each(
  [
    ['<div>'.repeat(100_000), 'without end'],
    ['<p><svg></p>'.repeat(50_000), 'in elements that are never closed'],
    ['<blockquote>'.repeat(500) + 'a<br>'.repeat(10_000), 'in quotations'],
    ['<ul><li>'.repeat(250) + 'a<br>'.repeat(10_000), 'in lists'],
  ].map(([middle, name]) => [name, `Before${middle}</svg><p>After`]),
)('keeps all the text of HTML that nests %s', (_, html) => {
  const text = htmlToText(html);
  expect([text, clean(html).html].map((each) => each.match(/Before|After/g))).toEqual([
    ['Before', 'After'],
    ['Before', 'After'],
  ]);
  expect(text.length).toBeLessThan(3 * html.length);
});

it.each([
  ['<p>My reply</p><html><body>quoted</body></html><p>Footer</p>', 'My reply\n\nquoted\n\nFooter'],
  ['<html><head><title>No</title><style>p{}</style><meta charset=utf-8><p>Hello\r\n  there', 'Hello there'],
  ['Yes<blockquote>Tea?<br>Now<blockquote>Hi</blockquote></blockquote>Bye', 'Yes\n\n> Tea?\n> Now\n\n> > Hi\n\nBye'],
  ['<ol><li>One<ul><li> <b>A</b>&amp;B</ul><li>Two</ol>', '1. One\n  * A&B\n2. Two'],
  [
    '<ol start=5><li><p>a</p><li><a href="http://x/"><div>b</div></a>c</ol><template><li>d</template>',
    '5. a\n6. b [http://x/]\nc',
  ],
  ['<style>.M{margin:0cm}.x{display:none}</style><p class=M>a<p class=M>b<p class=x>c', 'a\nb'],
  ['<div style="white-space:pre-wrap">a\n b</div><p style="white-space:pre-line">c  d\r\ne', 'a\n b\n\nc d\ne'],
  ['<base href="https://x.example/b/"><a href="t">a</a>', 'a [https://x.example/b/t]'],
  ['<pre>a  b\r\n c</pre><table><tr><td>1<td>2</table>', 'a  b\n c\n\n1\n2'],
  [
    '<a href="mailto:a@x.example">a@x.example</a>, <a href="https://x.example/">here</a>.',
    'a@x.example, here [https://x.example/].',
  ],
])('reads %j as text', (html, text) => {
  expect(htmlToText(html)).toBe(text);
});
