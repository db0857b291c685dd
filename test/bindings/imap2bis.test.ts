import { expect, it } from 'vitest';
import { type GatewayOptions, startGateway } from '../support/gateway.js';
import { type Heard, type Script, startScriptedServer } from '../support/scripted-server.js';

const OK = 'TAG OK done';
const MESSAGES = [
  {
    size: 100,
    flags: '\\Seen',
    header: 'From: ann\r\nSubject: =?utf-8?q?Gr=C3=BC=C3=9Fe?=\r\nDate: 1 Jul 2024 23:30 -0700',
  },
  { size: 200, flags: '', header: 'From: bob\r\nList-Id: lemons\r\nDate: Tue, 2 Jul 2024 00:30:00 +0200' },
  { size: 300, flags: '\\Draft', header: 'From: cat' },
];
const NATIVE: Record<string, number[]> = {
  ALL: [1, 2, 3],
  SEEN: [1],
  UNSEEN: [2, 3],
  'FROM "ann"': [1],
  'FROM "bob"': [2],
};

function search({ line }: Heard): string[] {
  const keys = line.split(' SEARCH ')[1].match(/FROM \S+|\S+/g) ?? [];
  if (keys.some((key) => !NATIVE[key])) return ['TAG BAD Unknown search criterion'];
  return [
    ['* SEARCH', ...NATIVE.ALL.filter((number) => keys.every((key) => NATIVE[key].includes(number)))].join(' '),
    OK,
  ];
}

function fetch({ line }: Heard): string[] {
  const [, set, list] = /FETCH (\S+) \((.*)\)/.exec(line) ?? [];
  const ranges = set.split(',').map((range) => range.split(':').map(Number));
  const lines = MESSAGES.flatMap(({ size, flags, header }, index) => {
    const items: Record<string, string> = {
      FLAGS: `(${flags})`,
      'RFC822.SIZE': `${size}`,
      'RFC822.HEADER': `{${header.length + 4}}\r\n${header}\r\n\r\n`,
    };
    if (!ranges.some(([first, last = first]) => index + 1 >= first && index + 1 <= last)) return [];
    const values = list.split(' ').map((name) => `${name} ${items[name] ?? 'NIL'}`);
    return `* ${index + 1} FETCH (${values.join(' ')})`;
  });
  return [...lines, OK];
}

async function imap2bis(script: Script = [], options: GatewayOptions = {}) {
  const { imap } = await startScriptedServer(
    [...script, [/ CAPABILITY/, ['TAG BAD what']], [/ SEARCH /, search], [/ FETCH /, fetch]],
    { greeting: ['* OK IMAP2bis ready'] },
  );
  const rest = (await startGateway({ imap, ...options })).as('u', 'secret');
  async function find(query: string, path = 'allmsgs') {
    const { json } = await rest('GET', `/mail/INBOX/${path}?${encodeURI(query)}`);
    return json.messages?.map(({ number }: any) => number).sort() ?? `${json.status} ${json.detail}`;
  }
  return { rest, find };
}

it('reformulates searches in the syntax of RFC 1176', async () => {
  const { find } = await imap2bis();
  const cases: Record<string, number[]> = {
    'q=OR FROM ann FROM bob': [1, 2],
    'q=NOT FROM ann': [2, 3],
    'q=UNSEEN OR FROM ann FROM bob': [2],
    'q=NOT (UNSEEN NOT FROM bob)': [1, 2],
    'q=OR (SEEN FROM bob) LARGER 200': [3],
    'larger=100&smaller=300': [2],
    'flag=draft': [3],
    'unflag=draft': [1, 2],
    'q=1,*': [1, 3],
    'q=*:2': [2, 3],
    'q=HEADER list-id LEMON': [2],
    'q=HEADER Date ""': [1, 2],
    'q=SENTON 2-Jul-2024': [2],
    'q=SENTBEFORE 2-Jul-2024': [1],
    'q=SENTSINCE 1-Jul-2024': [1, 2],
    'subject=GRÜß': [1],
    'from=bob&subject=Grüße': [],
  };
  for (const [query, numbers] of Object.entries(cases)) expect([query, await find(query)]).toEqual([query, numbers]);
  expect(await find('q=NOT SEEN', '')).toEqual([2, 3]);
});

it('says why it cannot reformulate a search', async () => {
  const { find } = await imap2bis([[/SEARCH DELETED/, ['* 1 EXPUNGE', '* SEARCH', OK]]], { maxMatchedMessages: 2 });
  expect(await find('text=Grüße')).toMatch(/^501 .*only in header fields/);
  expect(await find('q=MODSEQ 5')).toMatch(/^501 .*MODSEQ/);
  expect(await find(`q=${'NOT '.repeat(33)}SEEN`)).toMatch(/^501 .*at most 32/);
  expect(await find('q=HEADER List-Id lemons')).toMatch(/^501 .*3 headers are too many/);
  expect(await find('q=HEADER List-Id lemons UNSEEN')).toEqual([2]);
  expect(await find('q=OR SEEN')).toMatch(/^400 .*OR lacks/);
  expect(await find('q=NOT DELETED')).toMatch(/^409 /);
});

it('takes an untagged TRYCREATE as the cause of the next refusal, and of no later one', async () => {
  const { rest } = await imap2bis([
    [/APPEND "Gone"/, ['* OK [TRYCREATE] Create it first', 'TAG NO APPEND failed']],
    [/APPEND/, ['TAG NO APPEND failed']],
  ]);
  const append = async (name: string) =>
    (await rest('PUT', `/mail/${name}/`, { body: 'Subject: x\r\n\r\n' })).json.code;
  expect([await append('Gone'), await append('Full')]).toEqual(['mailbox_not_found', 'upstream_refused']);
});
