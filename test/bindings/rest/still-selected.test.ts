import { describe, expect, it } from 'vitest';
import { numbered } from '../../support/mail.js';
import { PROVIDERS } from '../../support/profiles/index.js';
import type { Heard, Script } from '../../support/scripted-server.js';
import { AS_JSON, append, restOn, restOnScript, SERVERS, uidsOf } from '../../support/servers.js';

const flag = (name: string) => ({ body: { add: [name] } });
const titled = (subject: string) => `Subject: ${subject}\r\n\r\n${subject}\r\n`;

describe.each(SERVERS)('on %s, a connection that still has the mailbox selected', (server) => {
  it('lists and flags what has come since, and nothing that has gone', async () => {
    const { rest, direct, meanwhile, stored } = await restOn(server, numbered(4));
    await rest('PATCH', '/mail/INBOX/1/flags', flag('seen'));
    await append(direct, numbered(1));
    expect((await rest('PATCH', '/mail/INBOX/5/flags', flag('flagged'))).json.flags).toEqual(['\\Flagged']);
    await meanwhile('SELECT INBOX', 'UID STORE 2 +FLAGS (\\Deleted)', 'EXPUNGE');
    expect((await rest('PATCH', '/mail/INBOX/2/flags', flag('flagged'))).status).toBe(404);

    await meanwhile('UID STORE 3 +FLAGS (\\Deleted)', 'EXPUNGE', 'UID STORE 4 +FLAGS (\\Draft)');
    await append(direct, numbered(2));
    const page = await rest('GET', '/mail/INBOX/?limit=4');
    expect([uidsOf(page), page.json.matched, page.json.messages[3].flags]).toEqual([[7, 6, 5, 4], 5, ['\\Draft']]);
    const changed = await rest('PATCH', '/mail/INBOX/4/flags', flag('seen'));
    const read = await rest('GET', '/mail/INBOX/4/flags');
    expect([changed.json, changed.headers.etag, await stored('FLAGGED')]).toEqual([read.json, read.headers.etag, [5]]);
  });

  it('gives the right pages after each kind of change', async () => {
    const { rest, direct, meanwhile, stored } = await restOn(server, numbered(7));
    const remove = (uids: string) => meanwhile('SELECT INBOX', `UID STORE ${uids} +FLAGS (\\Deleted)`, 'EXPUNGE');
    const add = (count: number) => append(direct, numbered(count));
    const changes = [() => add(1), () => add(3), () => remove('10'), () => remove('1').then(() => add(1))];
    for (const change of [...changes, () => remove('1:*'), () => add(3)]) {
      for (const start of ['newest', 'cursor']) {
        const first = await rest('GET', '/mail/INBOX/?limit=2');
        const next = start === 'cursor' && first.json.next;
        await change();
        const page = await rest('GET', next || '/mail/INBOX/?limit=2');
        const all = await stored();
        const wanted = all.filter((uid) => !next || uid < uidsOf(first)[1]).reverse();
        expect([uidsOf(page), page.json.matched]).toEqual([wanted.slice(0, 2), all.length]);
      }
    }
  });
});

describe.each(['Dovecot', 'Cyrus'] as const)('on %s, after another program has', (server) => {
  const RENAME = ['RENAME Work Old', 'CREATE Work'];
  const REBUILD = ['DELETE Work', 'CREATE Work', 'CREATE Old'];

  describe.each([
    ['renamed the mailbox, and made another', RENAME],
    ['rebuilt the mailbox', REBUILD],
  ])('%s', (_, commands) => {
    it('each request is about the new one, unless it names the old UIDVALIDITY', async () => {
      const { rest, direct, meanwhile, stored } = await restOn(server);
      await meanwhile('CREATE Work', 'CREATE Old');
      /** Leaves the gateway's connection in a mailbox that then loses its name. */
      async function replace(): Promise<string> {
        await append(direct, [titled('old'), titled('old')], 'Work');
        const { json } = await rest('GET', '/mail/Work/');
        await meanwhile('EXAMINE INBOX', 'DELETE Old', ...commands);
        await append(direct, [titled('new'), titled('new')], 'Work');
        return `uidvalidity=${json.uidValidity}`;
      }
      await replace();
      expect((await rest('GET', '/mail/Work/')).json.messages).toMatchObject([{ subject: 'new' }, { subject: 'new' }]);
      await replace();
      expect((await rest('GET', '/mail/Work/3', AS_JSON)).status).toBe(404);
      await replace();
      expect((await rest('PATCH', '/mail/Work/1/flags', flag('$One'))).json.flags).toEqual(['$One']);
      expect([await stored('KEYWORD $One', 'Work'), await stored('KEYWORD $One', 'Old')]).toEqual([[1], []]);

      expect((await rest('GET', `/mail/Work/1?${await replace()}`, AS_JSON)).json.code).toBe('uidvalidity_changed');
      const pinned = await rest('PATCH', `/mail/Work/1/flags?${await replace()}`, flag('$Two'));
      const touched = [await stored('KEYWORD $Two', 'Work'), await stored('KEYWORD $Two', 'Old')];
      expect([pinned.json.code, touched]).toEqual(['uidvalidity_changed', [[], []]]);
    });
  });
});

it('touches no mail that has left with a renamed mailbox, INBOX included', async () => {
  const { rest, direct, meanwhile, stored } = await restOn('Dovecot', numbered(2));
  const change = async (name: string) => (await rest('PATCH', `/mail/${name}/2/flags`, flag('flagged'))).json.code;
  await rest('PATCH', '/mail/INBOX/1/flags', flag('seen'));
  await meanwhile('RENAME INBOX Old');
  expect(await change('INBOX')).toBe('message_not_found');
  await append(direct, numbered(1));
  expect(uidsOf(await rest('GET', '/mail/INBOX/'))).toEqual([1]);

  await rest('GET', '/mail/Old/');
  await meanwhile('RENAME Old Older');
  expect([await change('Old'), await stored('FLAGGED', 'Older')]).toEqual(['mailbox_not_found', []]);
});

it.each(['Dovecot', 'Cyrus', 'Dovecot without extensions', ...PROVIDERS.slice(0, 2)] as const)(
  'takes one round trip for a page or a flag change on %s, and two for a message',
  async (server) => {
    const { direct, meanwhile, recorded } = await restOn(server);
    await meanwhile('CREATE Work');
    await append(direct, numbered(6), 'Work');
    const { recorder, rest } = await recorded();
    const { next, uidValidity } = (await rest('GET', '/mail/Work/?limit=2')).json;
    const trips = async (method: string, path: string, options?: object) => {
      const request = async () => expect((await rest(method, `/mail/Work/${path}`, options)).status).toBe(200);
      return (await recorder.during(request)).flights;
    };
    await rest('GET', '/mail/Work/1', AS_JSON);
    expect({
      page: await trips('GET', '?limit=2'),
      laterPage: await trips('GET', next.slice('/mail/Work/'.length)),
      withNewMail: await append(direct, numbered(1), 'Work').then(() => trips('GET', '?limit=2')),
      message: await trips('GET', `2?uidvalidity=${uidValidity}`, AS_JSON),
      flag: await trips('PATCH', '2/flags', flag('seen')),
      sameFlag: await trips('PATCH', '2/flags', flag('seen')),
      twoSteps: await trips('PATCH', '2/flags', { body: { add: ['flagged'], remove: ['seen'] } }),
      pinnedFlag: await trips('PATCH', `2/flags?uidvalidity=${uidValidity}`, flag('seen')),
    }).toEqual({ page: 1, laterPage: 1, withNewMail: 1, message: 2, flag: 1, sameFlag: 1, twoSteps: 1, pinnedFlag: 2 });
  },
);

it('takes the pooled connection that has the mailbox selected', async () => {
  const { meanwhile, recorded } = await restOn('Dovecot');
  await meanwhile('CREATE Work');
  const { recorder, rest } = await recorded();
  const page = (name: string) => rest('GET', `/mail/${name}/`);
  const tripsInTurn = async () => (await recorder.during(() => page('INBOX').then(() => page('Work')))).flights;
  await page('INBOX');
  // At once, the two requests get a connection each, unless one ends before the second login does.
  recorder.delay = 20;
  await expect.poll(() => Promise.all([page('INBOX'), page('Work')]).then(tripsInTurn), { timeout: 20_000 }).toBe(2);
});

it('makes flag changes that wait together in one STORE, each with its own answer', async () => {
  const { recorded, stored } = await restOn('Dovecot', numbered(8), { maxAccountConnections: 1 });
  const { recorder, rest } = await recorded();
  await rest('PATCH', '/mail/INBOX/1/flags', flag('draft'));
  recorder.delay = 100;
  const wanted = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((uid) => [uid, uid % 2 ? '\\Seen' : '\\Flagged'] as const);
  const { commands } = await recorder.during(async () => {
    const answers = await Promise.all(
      wanted.map(([uid, name]) => rest('PATCH', `/mail/INBOX/${uid}/flags`, flag(name))),
    );
    expect(answers.map(({ json }) => json.flags?.toSorted() ?? json.code)).toEqual([
      ['\\Draft', '\\Seen'],
      ...wanted.slice(1, -1).map(([, name]) => [name]),
      'message_not_found',
    ]);
  });
  expect(commands).toMatch(/^UID STORE \d+[,:]/m);
  expect([await stored('SEEN'), await stored('FLAGGED')]).toEqual([
    [1, 3, 5, 7],
    [2, 4, 6, 8],
  ]);
});

describe('behind a SELECT that it has not waited for', () => {
  const SELECTED = ['* 3 EXISTS', '* OK [UIDVALIDITY 100] ok', 'TAG OK done'];
  const flagsAre = (flags: string) => [`* 1 FETCH (UID 1 FLAGS (${flags}))`, 'TAG OK done'];

  /** The second SELECT or EXAMINE gets `second` for an answer. */
  async function secondSelect(second: (heard: Heard) => string[] | undefined, rules: Script) {
    let count = 0;
    const server = await restOnScript([
      [/SELECT|EXAMINE/, (heard) => (++count === 2 ? second(heard) : SELECTED)],
      ...rules,
    ]);
    await server.rest('GET', '/mail/INBOX/1/flags');
    return server;
  }

  it('a FETCH that overtakes it is not believed', async () => {
    let overtaken: string | undefined;
    function fetch(): string[] {
      const tag = overtaken;
      overtaken = undefined;
      return tag ? [...flagsAre('$Stale'), ...SELECTED.slice(0, 2), `${tag} OK done`] : flagsAre('$Fresh');
    }
    function hold({ tag }: Heard): undefined {
      overtaken = tag;
    }
    const { rest } = await secondSelect(hold, [[/FETCH/, fetch]]);
    expect((await rest('GET', '/mail/INBOX/1/flags')).json.flags).toEqual(['$Fresh']);
  });

  it('a STORE that the server runs, though it refused the SELECT, is reported as perhaps made', async () => {
    const { rest } = await secondSelect(() => ['TAG BAD not now'], [[/FETCH/, flagsAre('\\Seen')]]);
    const { status, json } = await rest('PATCH', '/mail/INBOX/1/flags', flag('seen'));
    expect([status, json.detail]).toEqual([502, expect.stringContaining('may have been made')]);
  });

  it('a flag that the mailbox turns out not to keep is refused', async () => {
    const keepsSeen = ['* OK [PERMANENTFLAGS (\\Seen)] ok', ...SELECTED];
    const { rest } = await restOnScript([
      [/SELECT/, keepsSeen],
      [/FETCH/, flagsAre('$Work')],
    ]);
    await rest('GET', '/mail/INBOX/1/flags');
    expect((await rest('PATCH', '/mail/INBOX/1/flags', flag('$Work'))).json.code).toBe('not_allowed');
  });

  it('a STORE that has run is not denied when its repetition fails', async () => {
    const rebuilt = ['* 3 EXISTS', '* OK [UIDVALIDITY 200] ok', 'TAG OK done'];
    const answers = [SELECTED, rebuilt, ['TAG NO [INUSE] locked']];
    const { rest } = await restOnScript([
      [/SELECT|EXAMINE/, () => answers.shift()],
      [/FETCH/, flagsAre('\\Seen')],
    ]);
    await rest('GET', '/mail/INBOX/1/flags');
    const { json } = await rest('PATCH', '/mail/INBOX/1/flags', flag('seen'));
    expect([json.code, json.detail]).toEqual(['upstream_busy', expect.stringContaining('may have been made')]);
  });

  it("a change in two steps does not fail because of another request's message", async () => {
    const { rest, heard } = await restOnScript(
      [
        // Holds the only connection, so that both changes wait for it.
        [/EXAMINE/, ({ socket, tag }) => void setTimeout(() => socket.write(`${tag} OK done\r\n`), 300)],
        [/STORE (?:1[,:])?2 /, ['TAG NO [EXPUNGEISSUED] gone']],
        [/FETCH/, flagsAre('\\Seen')],
      ],
      undefined,
      { maxAccountConnections: 1 },
    );
    const holding = rest('GET', '/mail/INBOX/1/flags');
    await expect.poll(() => heard.join(), { interval: 5, timeout: 10_000 }).toContain('EXAMINE');
    const [own] = await Promise.all([
      rest('PATCH', '/mail/INBOX/1/flags', { body: { add: ['seen'], remove: ['flagged'] } }),
      rest('PATCH', '/mail/INBOX/2/flags', flag('seen')),
      holding,
    ]);
    expect([own.json.flags, heard.join()]).toEqual([['\\Seen'], expect.stringMatching(/STORE 1[,:]2 /)]);
  });

  it('a flag change that meets a BYE gets the error of the next login', async () => {
    let isExpired = false;
    function expire({ socket }: Heard): undefined {
      isExpired = true;
      socket.write('* BYE Session expired\r\n');
    }
    const { rest } = await secondSelect(expire, [
      [/LOGIN/, () => [isExpired ? 'TAG NO [AUTHENTICATIONFAILED] expired' : 'TAG OK done']],
      [/STORE|FETCH/, () => (isExpired ? undefined : flagsAre(''))],
    ]);
    expect((await rest('PATCH', '/mail/INBOX/1/flags', flag('seen'))).json.code).toBe('login_failed');
  });
});
