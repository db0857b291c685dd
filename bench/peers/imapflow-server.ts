// What one would write without the gateway: Fastify, and for each account one ImapFlow client that stays open.
import { readFileSync } from 'node:fs';
import Fastify, { type FastifyRequest } from 'fastify';
import { ImapFlow } from 'imapflow';
import { PASSWORD } from '../../test/support/dovecot.js';

const [port, imapsPort, caFile = ''] = process.argv.slice(2);
const ITEMS = { uid: true, flags: true, size: true, internalDate: true, envelope: true };
const clients = new Map<string, Promise<ImapFlow>>();

async function connect(user: string): Promise<ImapFlow> {
  const tls = { ca: readFileSync(caFile) };
  const auth = { user, pass: PASSWORD };
  const client = new ImapFlow({
    host: '127.0.0.1',
    port: Number(imapsPort),
    secure: true,
    tls,
    auth,
    logger: false,
    disableAutoIdle: true,
  });
  await client.connect();
  return client;
}

/** The lock keeps the mailbox selected from one request to the next. */
async function inInbox<Result>(
  { headers }: FastifyRequest,
  work: (client: ImapFlow) => Promise<Result>,
): Promise<Result> {
  const user = `${headers.authorization}`.slice('Bearer '.length);
  if (!clients.has(user)) clients.set(user, connect(user));
  const client = await (clients.get(user) as Promise<ImapFlow>);
  const lock = await client.getMailboxLock('INBOX');
  return work(client).finally(() => lock.release());
}

const app = Fastify({ logger: true });

app.get<{ Querystring: { limit?: string } }>('/mail/INBOX/', (request) =>
  inInbox(request, async (client) => {
    const { messages: total = 0, ...counts } = await client.status('INBOX', { messages: true, unseen: true });
    const found = await client.fetchAll(
      `${Math.max(1, total - Number(request.query.limit ?? 50) + 1)}:${total}`,
      ITEMS,
    );
    const messages = found.reverse().map(({ uid, flags = [], size, internalDate, envelope }) => ({
      uid,
      flags: [...flags],
      size,
      receivedAt: internalDate,
      ...envelope,
    }));
    return { total, ...counts, messages };
  }),
);

// The structure comes first, so that no attachment is fetched. The benchmark's messages have one plain part.
app.get<{ Params: { uid: string } }>('/mail/INBOX/:uid', (request) =>
  inInbox(request, async (client) => {
    const { uid } = request.params;
    const message = await client.fetchOne(uid, { ...ITEMS, bodyStructure: true, headers: true }, { uid: true });
    if (!message) throw new Error('There is no such message.');
    const part = message.bodyStructure?.part ?? '1';
    const content = await client.fetchOne(uid, { bodyParts: [part] }, { uid: true });
    if (!content) throw new Error('There is no such part.');
    const { flags = [], envelope, headers } = message;
    return { flags: [...flags], ...envelope, headers: `${headers}`, text: `${content.bodyParts?.get(part)}` };
  }),
);

app.patch<{ Params: { uid: string }; Body: { add?: string[]; remove?: string[] } }>(
  '/mail/INBOX/:uid/flags',
  (request) =>
    inInbox(request, async (client) => {
      const [{ uid }, { add, remove = [] }] = [request.params, request.body];
      const isDone = await (add
        ? client.messageFlagsAdd(uid, add, { uid: true })
        : client.messageFlagsRemove(uid, remove, { uid: true }));
      if (!isDone) throw new Error('The server refused.');
      return { flags: add ?? [] };
    }),
);

await app.listen({ host: '127.0.0.1', port: Number(port) });
