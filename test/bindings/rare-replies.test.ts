// What RFC 9051 and RFC 2683 allow a server, and no real one here does.
import { expect, it } from 'vitest';
import { listen } from '../support/events.js';
import { basic, send } from '../support/http.js';
import { largeMessage, sha256 } from '../support/mail.js';
import type { Script } from '../support/scripted-server.js';
import { restOnScript } from '../support/servers.js';
import { settled } from '../support/tcp.js';

const OK = 'TAG OK done';
const AS_USER = { headers: { authorization: basic('u', 'secret') } };
const LISTS: Script[number] = [/ LIST /, ['* LIST () "/" INBOX', '* LIST () "/" Work', OK]];
const countsOf = ({ line }: { line: string }) => [
  `* STATUS ${line.split(' ')[2]} (MESSAGES 0 UNSEEN 0 UIDNEXT 1 UIDVALIDITY 100)`,
  OK,
];
const OPENS_EMPTY = ['* 0 EXISTS', '* OK [UIDVALIDITY 100] ok', '* OK [UIDNEXT 1] ok', OK];
const commandsLike = (heard: string[], pattern: RegExp) => heard.filter((line) => pattern.test(line)).length;

it('does not say that a mailbox has gone when it cannot be counted for a while', async () => {
  let isBusy = false;
  const script: Script = [
    LISTS,
    [/STATUS "Work"/, (heard) => (isBusy ? ['TAG NO not now'] : countsOf(heard))],
    [/STATUS/, countsOf],
    [/EXAMINE/, OPENS_EMPTY],
  ];
  const { gateway, heard } = await restOnScript(script, undefined, { pollInterval: '50ms' });
  const listener = await listen(`${gateway.url}/events`, AS_USER);
  expect(await listener.next()).toEqual(['ready']);
  isBusy = true;
  const before = commandsLike(heard, / LIST /);
  await expect.poll(() => commandsLike(heard, / LIST /), { timeout: 5000 }).toBeGreaterThan(before + 1);
  expect(listener.heard).toEqual([]);
});

it('does not ask without pause about a mailbox that is listed but will not open', async () => {
  const script: Script = [LISTS, [/STATUS/, countsOf], [/EXAMINE "Work"/, ['TAG NO no']], [/EXAMINE/, OPENS_EMPTY]];
  const { gateway, heard } = await restOnScript(script);
  await (await listen(`${gateway.url}/events`, AS_USER)).next();
  expect(await settled(() => commandsLike(heard, / LIST /))).toBeLessThan(5);
});

it('does not say that a WebDAV collection was deleted when the server refused', async () => {
  const { rest } = await restOnScript([LISTS, [/STATUS|DELETE/, ['TAG NO [INUSE] later']]]);
  expect((await rest('DELETE', '/dav/Work/')).status).toBe(503);
});

it("gives a page's counts where STATUS is refused for the selected mailbox", async () => {
  const { rest } = await restOnScript([LISTS, [/STATUS/, ['TAG NO it is selected']], [/EXAMINE/, OPENS_EMPTY]]);
  expect((await rest('GET', '/mail/INBOX/')).json).toMatchObject({ total: 0, uidNext: 1, uidValidity: 100 });
});

it.each<[string, Script[number], string]>([
  [
    'its UIDVALIDITY changes while it is open',
    [/FETCH/, ['* OK [UIDVALIDITY 101] rebuilt', '* 1 FETCH (UID 7 FLAGS ())', OK]],
    'uidvalidity_changed',
  ],
  ['it does not keep its UIDs', [/SELECT/, ['* 1 EXISTS', '* NO [UIDNOTSTICKY] no', OK]], 'not_supported'],
])('removes nothing from a mailbox when %s', async (_, rule, code) => {
  const { rest, heard } = await restOnScript([rule, [/FETCH/, ['* 1 FETCH (UID 7 FLAGS ())', OK]]]);
  expect([(await rest('DELETE', '/mail/INBOX/7')).json?.code, commandsLike(heard, /STORE|EXPUNGE/)]).toEqual([code, 0]);
});

it.each([-5000, 5000])('gives all of a range when RFC822.SIZE is off by %i', async (error) => {
  const mail = largeMessage(2);
  function section({ line }: { line: string }): string[] {
    const [origin = '', start = 0, length = mail.length] = /<(\d+)\.(\d+)>/.exec(line) ?? [];
    const bytes = mail.slice(Number(start), Number(start) + Number(length));
    return [`* 1 FETCH (UID 1 BODY[]${origin && `<${start}>`} {${bytes.length}}`, `${bytes})`, OK];
  }
  const { rest } = await restOnScript([
    [/BODY.PEEK/, section],
    [/FETCH/, [`* 1 FETCH (UID 1 RFC822.SIZE ${mail.length + error})`, OK]],
  ]);
  const { bytes } = await rest('GET', '/mail/INBOX/1', { headers: { range: 'bytes=1000-' } });
  expect(sha256(bytes)).toBe(sha256(mail.slice(1000)));
});

it('takes the end of a command that follows BYE', async () => {
  const { rest } = await restOnScript([
    [
      /UID COPY/,
      ({ socket, tag }) => {
        socket.write('* BYE going down\r\n', () => socket.end(`${tag} OK [COPYUID 100 1 9] done\r\n`));
        return [];
      },
    ],
    [/SEARCH/, ['* SEARCH 1', OK]],
  ]);
  expect((await rest('POST', '/mail/INBOX/copy?uids=1', { body: { to: 'Work' } })).json.uids).toEqual({ 1: 9 });
});

it("passes on the server's alerts", async () => {
  const { gateway, rest } = await restOnScript([
    [/LOGIN/, ['* OK [ALERT] Nearly full', 'TAG OK [ALERT] Expires soon']],
  ]);
  const login = await send('POST', `${gateway.url}/session`, { body: { user: 'u', password: 'secret' } });
  for (const { json } of [login, await rest('GET', '/session')])
    expect(json.alerts).toEqual(['Nearly full', 'Expires soon']);
});

it.each([
  [['* NO [ALERT] Use an app password', 'TAG NO failed'], 'login_failed', 'failed Use an app password'],
  [['TAG NO [CONTACTADMIN]'], 'login_failed', 'CONTACTADMIN'],
  [['TAG NO [CORRUPTION] Broken index'], 'upstream_refused', 'Broken index'],
  [['TAG NO [PRIVACYREQUIRED] Use TLS'], 'upstream_refused', 'Use TLS'],
])('says why a login was refused with %j', async (lines, code, why) => {
  const { rest } = await restOnScript([[/LOGIN/, lines]]);
  expect((await rest('GET', '/mail/')).json).toMatchObject({
    code,
    detail: `The mail server refused the login: ${why}`,
  });
});

it('is 409 for a copy of mail that another client has just expunged', async () => {
  const { rest } = await restOnScript([
    [/SEARCH/, ['* SEARCH 1', OK]],
    [/COPY/, ['TAG NO [EXPUNGEISSUED] gone']],
  ]);
  expect((await rest('POST', '/mail/INBOX/copy?uids=1', { body: { to: 'Work' } })).json.code).toBe('conflict');
});

it('composes the characters of a new name that goes as UTF-8', async () => {
  const { rest, heard } = await restOnScript([[/CREATE/, ['TAG NO no']]], 'IMAP4rev2');
  await rest('POST', '/mail/', { body: { name: 'e\u0301' } });
  expect(heard.find((line) => line.includes('{'))).toMatch(/\{2\}$/);
});

it('keeps the apostrophes of a file name that the server has decoded', async () => {
  const part = `("application" "pdf" NIL NIL NIL "base64" 4 NIL ("attachment" ("filename*" "l'an d'Anne.pdf")))`;
  const { rest } = await restOnScript([
    [/SEARCH/, ['* SEARCH 1', OK]],
    [/FETCH/, [`* 1 FETCH (UID 1 BODYSTRUCTURE ${part})`, OK]],
  ]);
  const { messages } = (await rest('GET', '/mail/INBOX/allmsgs?fields=attachments')).json;
  expect(messages[0].attachments[0].filename).toBe("l'an d'Anne.pdf");
});
