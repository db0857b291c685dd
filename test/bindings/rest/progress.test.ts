import { expect, it } from 'vitest';
import { basic, beginRequest, responseTo } from '../../support/http.js';
import { numbered } from '../../support/mail.js';
import type { Script } from '../../support/scripted-server.js';
import { restOn, restOnScript } from '../../support/servers.js';

const linesOf = ({ text }: { text: string }) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
const reports = (...details: string[]) => details.map((each) => `* OK [INPROGRESS${each}] Still working on this...`);
const FOUND: Script = [
  [/SEARCH/, ['* SEARCH 2000', 'TAG OK done']],
  [/STATUS/, ['* STATUS Minutes (UIDVALIDITY 7)', 'TAG OK done']],
];
const COPY = ['POST', '/mail/INBOX/copy?uids=2000:4000&progress=true', { body: { to: 'Minutes' } }] as const;
const UNKNOWN = { done: null, total: null };

it.each([
  [' ("A003" 175 2001)', { done: 175, total: 2001 }],
  [' ("tag" 175 NIL)', { done: 175, total: null }],
  [' (NIL NIL NIL)', UNKNOWN],
  ['', UNKNOWN],
  [' ("tag" 5 0)', UNKNOWN],
  [' ("tag" 9 8)', UNKNOWN],
  [' ("tag" -1 8)', UNKNOWN],
  [' ("tag" 1 4294967296)', UNKNOWN],
  [' ("tag" many)', UNKNOWN],
])('passes on [INPROGRESS%s] before the result, on request', async (details, progress) => {
  const { rest } = await restOnScript([[/COPY/, [...reports(details), 'TAG OK [COPYUID 7 2000 1] done']], ...FOUND]);
  const result = { uids: { 2000: 1 }, uidValidity: 7 };
  expect(linesOf(await rest(...COPY))).toEqual([{ progress }, result]);
  expect((await rest('POST', '/mail/INBOX/copy?uids=2000', COPY[2])).json).toEqual(result);
});

it('reports by itself while a server is silent, before that has answered', async () => {
  const waiting: (() => void)[] = [];
  const script: Script = [
    [/SEARCH/, ({ socket, tag }) => void waiting.push(() => socket.write(`* SEARCH\r\n${tag} OK done\r\n`))],
  ];
  const { gateway } = await restOnScript(script, undefined, { progressInterval: '20ms' });
  const request = beginRequest('GET', `${gateway.url}/mail/INBOX/?text=slow&progress=true`, {
    headers: { authorization: basic('u', 'p') },
  });
  let text = '';
  for await (const chunk of await responseTo(request.end())) {
    text += chunk;
    waiting.pop()?.();
  }
  const lines = linesOf({ text });
  expect([lines[0], lines.at(-1)]).toEqual([{ progress: UNKNOWN }, { page: { matched: 0, next: null } }]);
});

it('gives a failure its status until the first report, and after that a last line and an abort', async () => {
  const refused = 'TAG NO [OVERQUOTA] full';
  expect((await (await restOnScript([[/COPY/, [refused]], ...FOUND])).rest(...COPY)).status).toBe(507);

  const { gateway } = await restOnScript([[/COPY/, [...reports(''), refused]], ...FOUND]);
  const request = beginRequest('POST', gateway.url + COPY[1], { headers: { authorization: basic('u', 'p') } });
  const response = await responseTo(request.end(JSON.stringify(COPY[2].body)));
  let text = '';
  await expect(async () => {
    for await (const chunk of response) text += chunk;
  }).rejects.toThrow('aborted');
  expect(linesOf({ text })).toEqual([
    { progress: UNKNOWN },
    { error: expect.objectContaining({ code: 'over_quota' }) },
  ]);
});

it.each(['br', 'gzip'])('holds no report back in %s, and ends a failure with its line and an abort', async (coding) => {
  let refuse = () => {};
  const script: Script = [
    [
      /SEARCH/,
      ({ socket, tag }) => {
        refuse = () => void socket.write(`${tag} NO [NOPERM] private\r\n`);
        return void socket.write(`${reports('')}\r\n`);
      },
    ],
  ];
  const { gateway } = await restOnScript(script);
  const response = await fetch(`${gateway.url}/mail/INBOX/?text=slow&progress=true`, {
    headers: { authorization: basic('u', 'p'), 'accept-encoding': coding },
  });
  let text = '';
  await expect(async () => {
    for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
      if (text === '') refuse();
      text += Buffer.from(chunk);
    }
  }).rejects.toThrow('terminated');
  expect([response.headers.get('content-encoding'), ...linesOf({ text })]).toEqual([
    coding,
    { progress: UNKNOWN },
    { error: expect.objectContaining({ code: 'not_allowed' }) },
  ]);
});

it('is plain NDJSON for quick work on Dovecot', async () => {
  const { rest } = await restOn('Dovecot', numbered(3));
  const linesFor = async (path: string) => linesOf(await rest('GET', `/mail/INBOX/${path}progress=true`));
  expect(await linesFor('?limit=2&')).toMatchObject([
    { uid: 3 },
    { uid: 2 },
    { page: { matched: 3, next: expect.stringContaining('progress=true') } },
  ]);
  expect(await linesFor('allmsgs?')).toMatchObject([{ uid: 1 }, { uid: 2 }, { uid: 3 }]);
  expect(await linesFor('threads?limit=1&')).toMatchObject([{ uids: [3] }, { page: { matched: 3 } }]);
  expect((await rest('GET', '/mail/INBOX/?progress=true', { headers: { accept: 'application/json' } })).status).toBe(
    406,
  );
});
