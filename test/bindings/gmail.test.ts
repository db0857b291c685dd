import { describe, expect, it } from 'vitest';
import { listen } from '../support/events.js';
import { basic } from '../support/http.js';
import { deliver, message, numbered } from '../support/mail.js';
import { gmail } from '../support/profiles/gmail.js';
import type { Connection } from '../support/profiles/proxy.js';
import { restOn } from '../support/servers.js';

const NAMESPACE = 'urn:lemonade-gateway:dav';

const start = (count: number) => restOn(gmail({ autoExpunges: true, hasFolders: true }), numbered(count));

describe('with auto-expunge', () => {
  it('answers a change that removes the message with the flags that it got', async () => {
    const { rest, stored, meanwhile, proxy } = await start(5);
    await meanwhile('SELECT INBOX', 'STORE 1:5 +FLAGS (\\Seen)');
    const change = async (method: string, uid: number, body: object, headers = {}) => {
      const { status, json } = await rest(method, `/mail/INBOX/${uid}/flags`, { body, headers });
      return [status, json.flags ?? json.code];
    };
    expect(await change('PATCH', 1, { add: ['deleted'] })).toEqual([200, ['\\Seen', '\\Deleted']]);
    expect(await change('PATCH', 1, { add: ['deleted'] })).toEqual([404, 'message_not_found']);
    expect(await change('PUT', 2, { flags: ['deleted'] })).toEqual([200, ['\\Deleted']]);
    const { etag } = (await rest('GET', '/mail/INBOX/3/flags')).headers;
    expect(await change('PATCH', 3, { add: ['deleted'] }, { 'if-match': etag })).toEqual([
      200,
      ['\\Seen', '\\Deleted'],
    ]);

    // The message stays in All Mail, so the other flag must reach it first.
    const { commands } = await proxy.during(async () =>
      expect(await change('PATCH', 4, { add: ['deleted'], remove: ['seen'] })).toEqual([200, ['\\Deleted']]),
    );
    expect(commands.flatMap((each) => /[+-]FLAGS/.exec(each) ?? [])).toEqual(['-FLAGS', '+FLAGS']);
    expect(await stored()).toEqual([5]);
  });

  it('answers so too if the connection is lost after the change', async () => {
    const { rest, stored, proxy } = await start(2);
    const remove = proxy.inject(async (command, next, connection) => {
      const reply = await next(command);
      if (!command.startsWith('UID STORE')) return reply;
      remove();
      return void connection.cut();
    });
    expect((await rest('PATCH', '/mail/INBOX/1/flags', { body: { add: ['deleted'] } })).status).toBe(200);
    expect(await stored()).toEqual([2]);
  });

  it('succeeds in bulk, by DELETE, by WebDAV and by a move to Trash', async () => {
    const { rest, stored } = await start(7);
    const bulk = await rest('POST', '/mail/INBOX/storeflags?uids=1:2,99', { body: { add: ['deleted'] } });
    expect(bulk.json).toEqual({ updated: [1, 2], conflicts: [] });
    expect((await rest('DELETE', '/mail/INBOX/3')).status).toBe(204);
    expect((await rest('DELETE', '/dav/INBOX/4.eml')).status).toBe(204);
    const patched = await rest('PROPPATCH', '/dav/INBOX/5.eml', {
      headers: { 'content-type': 'application/xml' },
      body: `<propertyupdate xmlns="DAV:"><set><prop><deleted xmlns="${NAMESPACE}">true</deleted></prop></set></propertyupdate>`,
    });
    expect([patched.status, patched.text.match(/HTTP\/1.1 \d+/g)]).toEqual([207, ['HTTP/1.1 200']]);

    const { mailboxes } = (await rest('GET', '/mail/')).json;
    const trash = mailboxes.find(({ specialUse }: any) => specialUse === '\\Trash');
    expect((await rest('POST', '/mail/INBOX/move?uids=6', { body: { to: trash.name } })).json.uids).toEqual({ 6: 1 });
    expect([await stored(), await stored('ALL', '"[Gmail]/Trash"')]).toEqual([[7], [1]]);
  });
});

describe('a connection that ends when its token expires', () => {
  const BYE = '* BYE Session expired, please login again.';

  it.each([
    ['GET', '/mail/INBOX/?fields=id', undefined],
    ['PATCH', '/mail/INBOX/1/flags', { add: ['seen'] }],
    ['POST', '/mail/INBOX/move?uids=1', { to: '[Gmail]/Trash' }],
  ])('costs %s %s one login, and nothing else', async (method, path, body) => {
    const { gateway, user, proxy } = await start(2);
    const cookie = await gateway.logIn(user);
    await gateway.request('GET', '/mail/INBOX/', { cookie });
    const remove = proxy.inject((_command, _next, connection) => {
      remove();
      connection.say(BYE);
      return void connection.cut();
    });
    const { logins } = await proxy.during(async () => {
      const { status, text } = await gateway.request(method, path, { cookie, body });
      expect([status, text.includes('unreadable')]).toEqual([200, false]);
    });
    expect(logins).toBe(1);
  });

  it('costs a listener no event, and repeats none', async () => {
    const { gateway, user, password, proxy, direct } = await restOn('Gmail', numbered(2));
    const connections = new Set<Connection>();
    proxy.inject((command, next, connection) => {
      connections.add(connection);
      return next(command);
    });
    const listener = await listen(`${gateway.url}/events`, { headers: { authorization: basic(user, password) } });
    await listener.next();
    await expect.poll(() => proxy.traffic.commands).toContain('IDLE');
    for (const connection of connections) {
      connection.say(BYE);
      connection.cut();
    }
    await deliver(direct, [message('Later')]);
    expect(await listener.next()).toEqual([expect.stringMatching(/INBOX 3 Later/)]);
  });
});
