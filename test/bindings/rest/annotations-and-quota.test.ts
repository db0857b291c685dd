import { describe, expect, it, onTestFinished } from 'vitest';
import { CYRUS_ADMIN } from '../../support/cyrus.js';
import { startDovecot } from '../../support/dovecot.js';
import { startGateway, upstreamOf } from '../../support/gateway.js';
import { largeMessage, message, newUser } from '../../support/mail.js';
import { type Mail, restOn, restOnScript, SERVERS } from '../../support/servers.js';

const COMMENT = 'Reçus\r\n"2026" \\ {3}';

describe.each(['Dovecot', 'Cyrus', 'an older Dovecot'] as const)('annotations on %s', (name) => {
  it('are set, read and removed', async () => {
    const { rest, direct } = await restOn(name);
    const patch = (annotations: object) => rest('PATCH', '/mail/INBOX/annotations', { body: { annotations } });
    expect((await patch({ '/Private/Comment': COMMENT, 'shared/comment': 'Ours' })).json.annotations).toMatchObject({
      '/private/comment': COMMENT,
      '/shared/comment': 'Ours',
    });
    expect(await direct.command('a GETMETADATA INBOX /shared/comment')).toContain('Ours');
    expect((await patch({ '/shared/comment': null })).json.annotations).not.toHaveProperty(['/shared/comment']);
    expect((await rest('GET', '/mail/INBOX/annotations')).json.annotations['/private/comment']).toBe(COMMENT);
    expect((await rest('GET', '/mail/INBOX/annotations?annotations=/shared/comment')).json).toEqual({
      annotations: { '/shared/comment': null },
    });
  });

  it('come with the listing and with a page', async () => {
    const { rest, meanwhile } = await restOn(name);
    await meanwhile('CREATE a/b', 'SETMETADATA a/b (/private/comment "Deep")');
    const { mailboxes } = (await rest('GET', '/mail/?annotations=/private/comment,/shared/comment')).json;
    expect(mailboxes.map(({ name, annotations }: any) => [name, Object.values(annotations)])).toEqual([
      ['INBOX', [null, null]],
      ['a', [null, null]],
      ['a/b', ['Deep', null]],
    ]);
    expect((await rest('GET', '/mail/a%2Fb/?annotations=/private/comment')).json.annotations).toEqual({
      '/private/comment': 'Deep',
    });
  });

  it('name what is wrong', async () => {
    const { rest } = await restOn(name);
    const answers = [
      await rest('GET', '/mail/Nope/annotations'),
      await rest('GET', '/mail/?annotations=comment'),
      await rest('PATCH', '/mail/INBOX/annotations', { body: { annotations: { '/private/a*': 'x' } } }),
      await rest('PATCH', '/mail/INBOX/annotations', { body: { annotations: {} } }),
      await rest('PATCH', '/mail/INBOX/annotations?uidvalidity=1', {
        body: { annotations: { '/private/comment': 'x' } },
      }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([404, 400, 400, 400, 409]);
  });
});

it('is 501 for annotations and quota on a server that has neither', async () => {
  const { rest } = await restOn('Dovecot without extensions');
  for (const path of ['/mail/INBOX/annotations', '/mail/?annotations=/private/comment', '/mail/INBOX/quota']) {
    expect((await rest('GET', path)).json).toMatchObject({
      status: 501,
      detail: expect.stringMatching(/METADATA|QUOTA/),
    });
  }
});

it.each([
  ['Dovecot', 1, 2],
  ['Cyrus', 1, 1],
  ['an older Dovecot', 2, 2],
] as const)(
  'lists mailboxes on %s with their counts in %i round trips, and with annotations in %i',
  async (name, ...expected) => {
    const account = await restOn(name);
    await account.meanwhile(...Array.from({ length: 20 }, (_, index) => `CREATE box${index}`));
    const { rest, recorder } = await account.recorded();
    await rest('GET', '/mail/INBOX/');
    recorder.delay = 200;
    const flightsFor = async (path: string) =>
      (await recorder.during(async () => expect((await rest('GET', path)).json.mailboxes.at(-1).total).toBe(0)))
        .flights;
    expect([await flightsFor('/mail/'), await flightsFor('/mail/?annotations=/private/comment')]).toEqual(expected);
  },
);

it.each(SERVERS)('tells what an expunge would free on %s, and frees nothing', async (name) => {
  const doomed = [message('One'), message('Another')];
  const { rest, meanwhile, stored } = await restOn(name, [
    message('Kept'),
    ...doomed.map((each): Mail => ['(\\Deleted)', each]),
  ]);
  await meanwhile('CREATE Other');
  await rest('PATCH', '/mail/INBOX/1/flags', { body: { add: ['seen'] } });
  const deleted = { count: 2, size: doomed.join('').length };
  expect((await rest('GET', '/mail/?fields=deleted')).json.mailboxes.map((each: any) => each.deleted)).toEqual([
    deleted,
    { count: 0, size: 0 },
  ]);
  expect((await rest('GET', '/mail/INBOX/?fields=deleted,preview')).json).toMatchObject({
    deleted,
    messages: { length: 3 },
  });
  expect(await stored()).toEqual([1, 2, 3]);
});

it.each(['DELETED', 'DELETED-MESSAGES'])('opens no mailbox whose STATUS %s is 0', async (item) => {
  const { rest, heard } = await restOnScript(
    [
      [/ LIST /, ['* LIST () "/" INBOX', 'TAG OK done']],
      [new RegExp(`STATUS.*\\((?:${item}\\)|MESSAGES)`), [`* STATUS INBOX (MESSAGES 12 ${item} 0)`, 'TAG OK done']],
      [/STATUS/, ['TAG BAD unknown item']],
    ],
    'IMAP4rev1 QUOTA QUOTA=RES-MESSAGE',
  );
  expect([
    (await rest('GET', '/mail/?fields=deleted')).json.mailboxes[0].deleted,
    /EXAMINE/.test(heard.join()),
  ]).toEqual([{ count: 0, size: 0 }, false]);
});

describe('quota', () => {
  it('says which roots were set before the server refused one', async () => {
    const { rest } = await restOnScript(
      [
        [/ LIST /, ['* LIST () "/" INBOX', 'TAG OK done']],
        [/GETQUOTAROOT/, ['* QUOTAROOT INBOX one two', 'TAG OK done']],
        [/SETQUOTA "?two/, ['TAG NO [NOPERM] not this one']],
      ],
      'IMAP4rev1 QUOTA',
    );
    const roots = ['one', 'two'].map((name) => ({ name, resources: { storage: { limit: '1MiB' } } }));
    const { json } = await rest('PUT', '/mail/INBOX/quota', { body: { roots } });
    expect([json.code, json.detail]).toEqual(['not_allowed', expect.stringContaining('first 1 of 2 roots were set')]);
  });

  it('is in bytes, is 507 when full, and is not for a user to set, on Dovecot', async () => {
    const dovecot = await startDovecot('plugin {\n quota_rule = *:storage=1500K:messages=5\n quota_grace = 0\n}');
    onTestFinished(dovecot.stop);
    const rest = (await startGateway(upstreamOf(dovecot))).as(newUser());
    await rest('PUT', '/mail/INBOX/', { body: largeMessage(1) });
    const quota = (await rest('GET', '/mail/INBOX/quota')).json;
    const resources = { storage: { usage: 1025 * 1024, limit: 1500 * 1024 }, message: { usage: 1, limit: 5 } };
    expect(quota).toEqual({ roots: [{ name: 'User quota', resources }] });
    const answers = [
      await rest('PUT', '/mail/INBOX/', { body: largeMessage(1) }),
      await rest('POST', '/mail/INBOX/copy?uids=1', { body: { to: 'INBOX' } }),
      await rest('PUT', '/mail/INBOX/quota', { body: quota }),
      await rest('GET', '/mail/Nope/quota'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([507, 507, 403, 404]);
  });

  it('is set by an administrator for all four resources, on Cyrus', async () => {
    const { rest, gateway, user } = await restOn('Cyrus', [message('One')]);
    const limits = {
      Storage: { limit: '2MiB' },
      message: { limit: 1 },
      mailbox: { limit: '7' },
      'annotation-storage': { limit: 1500 },
    };
    const put = (resources: object) =>
      gateway.as(CYRUS_ADMIN)('PUT', `/mail/user%2F${user}/quota`, { body: { roots: [{ resources }] } });
    expect((await put(limits)).status).toBe(200);
    expect((await rest('GET', '/mail/INBOX/quota')).json.roots[0].resources).toEqual({
      storage: { usage: 0, limit: 2 * 2 ** 20 },
      message: { usage: 1, limit: 1 },
      mailbox: { usage: 1, limit: 7 },
      'annotation-storage': { usage: 0, limit: 2048 },
    });
    expect((await rest('PUT', '/mail/INBOX/', { body: message('Two') })).json.code).toBe('over_quota');
    expect([(await put({ storage: { limit: 'lots' } })).status, (await put({})).json.roots[0].resources]).toEqual([
      400,
      {},
    ]);
  });
});
