import { describe, expect, it } from 'vitest';
import { gmail } from '../../support/profiles/gmail.js';
import { THREAD_HEADER } from '../../support/profiles/message-ids.js';
import { AS_JSON, append, restOn, SERVERS } from '../../support/servers.js';

const ALL = 'fields=id,threadId,references,labels';
const WITH_IDS = ['Dovecot', 'Dovecot without extensions', 'Cyrus', 'Gmail', 'Yahoo'];

function mail(id: string, references: string[] = [], more = ''): string {
  const refers =
    references.length > 0 ? `References: ${references.map((each) => `<${each}@x>`).join('\r\n ')}\r\n` : '';
  return `From: ann@example.com\r\nSubject: Lemons\r\nMessage-ID: <${id}@x>\r\n${refers}${more}\r\nHello.\r\n`;
}

const identifiersIn = ({ id, threadId, references, labels }: any) => ({ id, threadId, references, labels });

describe.each(SERVERS)('ids on %s', (server) => {
  it('are the same on every route, after a reply and after a move', async () => {
    const withoutId = 'From: ann@example.com\r\nSubject: Limes\r\n\r\nHello.\r\n';
    const { rest, direct, meanwhile } = await restOn(server, [mail('a'), mail('other'), withoutId]);
    const listed = async (path: string) => (await rest('GET', path)).json.messages.map(identifiersIn);
    const before = await listed(`/mail/INBOX/allmsgs?${ALL}`);
    const id = WITH_IDS.includes(server) ? expect.stringMatching(/^\w+$/) : null;
    const labels = server === 'Gmail' ? [] : null;
    expect(before).toEqual(Array(3).fill({ id, threadId: expect.any(String), references: [], labels }));
    expect(new Set(before.map((each: any) => each.threadId)).size).toBe(3);
    expect(new Set(before.map((each: any) => each.id)).size).toBe(id ? 3 : 1);

    await append(direct, [mail('c', ['a', 'b']), mail('d', [], 'In-Reply-To: <a@x>\r\n')]);
    const all = await listed(`/mail/INBOX/allmsgs?${ALL}`);
    const { threadId } = before[0];
    expect(all).toMatchObject([...before, { threadId, references: ['<a@x>', '<b@x>'] }, { threadId, references: [] }]);
    expect(await listed(`/mail/INBOX/?${ALL}`)).toEqual(all.toReversed());
    expect(await listed(`/mail/INBOX/?${ALL},preview&subject=limes`)).toEqual([all[2]]);
    expect((await rest('GET', `/mail/INBOX/changes?since=0&${ALL}`)).json.added.map(identifiersIn)).toEqual(all);
    expect(identifiersIn((await rest('GET', `/mail/INBOX/threads?${ALL}`)).json.threads[0].latest)).toEqual(all[4]);
    expect(identifiersIn((await rest('GET', `/mail/INBOX/4?${ALL}`, AS_JSON)).json)).toEqual(all[3]);

    await meanwhile('CREATE Kept');
    await rest('POST', '/mail/INBOX/move?uids=1:5', { body: { to: 'Kept' } });
    expect(await listed(`/mail/Kept/allmsgs?${ALL}`)).toEqual(all);
  });
});

it('fetches only the identifiers that are asked for, in any letter case', async () => {
  const { rest, proxy } = await restOn('Gmail', [mail('a')]);
  async function itemsFor(query: string) {
    const { commands } = await proxy.during(() => rest('GET', `/mail/INBOX/?${query}`));
    return commands.find((each) => each.includes('FETCH'))?.replace(/.*ENVELOPE ?|\)$/g, '');
  }
  expect(await itemsFor('')).toBe('');
  expect(await itemsFor('fields=THREADID')).toBe('X-GM-THRID');
  expect(await itemsFor('fields=labels,id')).toBe('X-GM-MSGID X-GM-LABELS');
  const [message] = (await rest('GET', '/mail/INBOX/?fields=threadid')).json.messages;
  expect([Object.keys(message).at(-1), message.id]).toEqual(['threadId', undefined]);
});

describe('X-GUID', () => {
  const isProbe = (command: string) => command.includes('X-GUID');

  it('is probed once, and only for id', async () => {
    const { rest, proxy } = await restOn('Microsoft 365', [mail('a')]);
    await rest('GET', '/mail/INBOX/?fields=threadId');
    expect(proxy.traffic.commands.filter(isProbe)).toEqual([]);
    for (const path of ['', '1', 'allmsgs']) await rest('GET', `/mail/INBOX/${path}?fields=id`, AS_JSON);
    expect(proxy.traffic.commands.filter(isProbe)).toHaveLength(1);
  });

  it('is not given up because the server was busy', async () => {
    const { rest, proxy } = await restOn({ capabilities: 'IMAP4rev1', layers: [] }, [mail('a')]);
    const remove = proxy.inject((command, next) =>
      isProbe(command) ? { untagged: [], status: 'NO [INUSE] Try again' } : next(command),
    );
    expect((await rest('GET', '/mail/INBOX/?fields=id')).status).toBe(503);
    remove();
    expect((await rest('GET', '/mail/INBOX/?fields=id')).json.messages[0].id).toMatch(/^[\da-f]{32}$/);
  });
});

describe('on Gmail', () => {
  it('keeps every digit of a 64-bit id, and reads labels that are atoms or literals', async () => {
    const { rest, proxy } = await restOn('Gmail', [mail('a')]);
    const items =
      'X-GM-MSGID 18446744073709551615 X-GM-THRID 9007199254740993 X-GM-LABELS (\\Inbox NIL 2024 {3}\r\na"b)';
    proxy.inject(async (command, next) => {
      const reply = await next(command.replace(/ X-GM-\w+/g, ''));
      // In a response of their own, as a server may send them.
      return command.includes('X-GM-') ? { ...reply, untagged: [...reply.untagged, `* 1 FETCH (${items})`] } : reply;
    });
    expect((await rest('GET', '/mail/INBOX/?fields=id,threadId,labels')).json.messages).toMatchObject([
      { id: '18446744073709551615', threadId: '9007199254740993', labels: ['\\Inbox', 'NIL', '2024', 'a"b'] },
    ]);
  });

  it.each([true, false])('decodes labels, and changes ETags with them (UTF-8: %s)', async (acceptsUtf8) => {
    const names = ['\\Important', 'Work', 'Büro/請求 (2024)', 'Q&A', 'R&-D', 'say "hi" \\o/'];
    const labels = new Map([[1, names]]);
    const { rest } = await restOn(gmail({ labels, acceptsUtf8 }), [mail('a')]);
    expect((await rest('GET', '/mail/INBOX/1?fields=labels', AS_JSON)).json.labels).toEqual(names);
    for (const path of ['1', '', 'allmsgs', 'threads'].map((each) => `/mail/INBOX/${each}?fields=labels`)) {
      const { etag } = (await rest('GET', path, AS_JSON)).headers;
      const again = () => rest('GET', path, { headers: { ...AS_JSON.headers, 'if-none-match': etag } });
      expect((await again()).status).toBe(304);
      labels.set(1, [path]);
      expect((await again()).status).toBe(200);
    }
  });

  it('groups threads as the server does, where that differs from References', async () => {
    const inThread = (name: string) => `${THREAD_HEADER}: ${name}\r\n`;
    const { rest, direct } = await restOn('Gmail', [
      mail('a', [], inThread('first')),
      mail('b', ['a'], inThread('first')),
      mail('split', ['a', 'b'], inThread('second')),
      mail('joined', [], inThread('first')),
      mail('e', ['a', 'b', 'split'], inThread('second')),
    ]);
    const shapeOf = ({ json }: any) => json.threads.map(({ uids, parents }: any) => [uids, parents]);
    const first = await rest('GET', '/mail/INBOX/threads?limit=1');
    expect([first.json.matched, shapeOf(first)]).toEqual([2, [[[3, 5], { 5: 3 }]]]);
    expect(shapeOf(await rest('GET', first.json.next))).toEqual([[[1, 2, 4], { 2: 1 }]]);

    await append(direct, [mail('f', ['joined'], inThread('first'))]);
    expect(shapeOf(await rest('GET', '/mail/INBOX/threads'))).toEqual([
      [[1, 2, 4, 6], { 2: 1, 6: 4 }],
      [[3, 5], { 5: 3 }],
    ]);
    const { messages } = (await rest('GET', '/mail/INBOX/allmsgs?fields=threadId')).json;
    const ids = messages.map(({ threadId }: any) => threadId);
    expect(ids.map((id: string) => ids.indexOf(id))).toEqual([0, 0, 2, 0, 2, 0]);
  });
});
