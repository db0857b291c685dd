// Changes that fail after the server has made some or all of them.
import { describe, expect, it } from 'vitest';
import { numbered } from '../support/mail.js';
import { refusing, throttleFor } from '../support/profiles/faults.js';
import type { Layer } from '../support/profiles/proxy.js';
import { restOn } from '../support/servers.js';

/** Throttles the command that follows the first one to match. */
function throttlingAfter(pattern: RegExp): Layer {
  const throttle = refusing(/^/, throttleFor(0), 1);
  let isMade = false;
  return (command, next, connection) => {
    if (isMade) return throttle(command, next, connection);
    isMade = pattern.test(command);
    return next(command);
  };
}

async function start() {
  const account = await restOn('Yahoo', numbered(3));
  const cookie = await account.gateway.logIn(account.user);
  await account.meanwhile('CREATE Work', 'SELECT INBOX', 'UID STORE 1 +FLAGS (\\Deleted)', 'UNSELECT');
  const headers = { 'idempotency-key': 'once' };
  const call = (method: string, path: string, body?: object) =>
    account.gateway.request(method, path, { cookie, headers, body });
  return { ...account, call };
}

describe('a change that fails after it has begun', () => {
  it.each([
    [/^CREATE/, '/mail/', { name: 'New' }, 'The mailbox was created'],
    [/^RENAME/, '/mail/Work/rename', { name: 'New' }, 'The mailbox was renamed'],
    [/^UID EXPUNGE/, '/mail/INBOX/expunge', undefined, 'may have been removed'],
  ])('says so after %s, and keeps its Idempotency-Key', async (pattern, path, body, words) => {
    const { proxy, call } = await start();
    proxy.inject(throttlingAfter(pattern));
    const [first, retry] = [await call('POST', path, body), await call('POST', path, body)];
    expect([first.status, retry.status, retry.json.code]).toEqual([503, 410, 'outcome_unknown']);
    expect(first.json.detail).toContain(words);
  });

  it.each([
    ['DELETE', /^DELETE "?Work"?\s*$/, 'Some of the mailboxes were deleted'],
    ['COPY', /^CREATE "?New.Old/, 'A part of the copy was made'],
  ])('says so when a WebDAV %s stops midway through a tree', async (method, pattern, words) => {
    const { proxy, gateway, user, meanwhile } = await start();
    await meanwhile('CREATE Work/Old');
    const [cookie, headers] = [await gateway.logIn(user), { destination: '/dav/New/' }];
    proxy.inject(refusing(pattern, throttleFor(0), 1));
    const { status, json } = await gateway.request(method, '/dav/Work/', { cookie, headers });
    expect([status, json.detail]).toEqual([503, expect.stringContaining(words)]);
  });

  it('says that flags were changed, if they cannot be read back', async () => {
    const { proxy, call, stored } = await start();
    proxy.inject(throttlingAfter(/^UID STORE .*-FLAGS/));
    const { status, json } = await call('PATCH', '/mail/INBOX/2/flags', { add: ['\\Flagged'], remove: ['\\Seen'] });
    expect([status, await stored('FLAGGED')]).toEqual([503, [2]]);
    expect(json.detail).toContain('The flags were changed');
  });

  it('does not copy again after a MESSAGELIMIT that names no UID to go on from', async () => {
    const { proxy, call, stored } = await start();
    proxy.inject(async (command, next) => {
      if (!command.startsWith('UID COPY')) return next(command);
      const { untagged } = await next(command.replace('1:3', '2:3'));
      return { untagged, status: 'OK [MESSAGELIMIT 2] Partial results' };
    });
    const copy = async () => (await call('POST', '/mail/INBOX/copy?uids=1:3', { to: 'Work' })).status;
    expect([await copy(), await copy()]).toEqual([502, 502]);
    expect(await stored('ALL', 'Work')).toHaveLength(2);
  });
});
