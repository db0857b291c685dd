// A client on openapi-fetch. scripts/check-generated-client.mjs writes its types, compiles it and runs it.
import createClient from 'openapi-fetch';
import type { paths } from './schema.js';

function dataOf<Data>({
  data,
  error,
  response,
}: {
  data?: Data;
  error?: { detail: string };
  response: Response;
}): Data {
  if (data === undefined) throw new Error(`${response.url} answered ${response.status}: ${error?.detail}`);
  return data;
}

export async function run(baseUrl: string) {
  const body = { user: 'demo', password: 'demo' };
  const { token } = dataOf(await createClient<paths>({ baseUrl }).POST('/session', { body }));
  const headers = { authorization: `Bearer ${token}`, accept: 'application/json' };
  const api = createClient<paths, 'application/json' | 'application/problem+json'>({ baseUrl, headers });

  const mailbox = 'Größe/100%';
  dataOf(await api.POST('/mail/', { body: { name: mailbox } }));
  const { uid } = dataOf(
    await api.POST('/drafts', {
      body: { subject: 'Generated', attachments: [{ filename: 'a.txt', content: btoa('lemons') }] },
    }),
  );
  const path = { mailbox: 'Drafts', uid };
  const { attachments } = dataOf(await api.GET('/mail/{mailbox}/{uid}/json', { params: { path } }));
  const { accepted } = dataOf(
    await api.POST('/outbox', { body: { from: 'demo@example.com', to: 'you@example.com', attachments } }),
  );
  dataOf(await api.PATCH('/mail/{mailbox}/{uid}/flags', { params: { path }, body: { add: ['flagged'] } }));
  dataOf(
    await api.POST('/mail/{mailbox}/move', { params: { path, query: { uids: `${uid}` } }, body: { to: mailbox } }),
  );

  const query = { subject: 'Generated', flag: ['flagged', 'draft'], fields: ['preview', 'attachments'] };
  const page = dataOf(await api.GET('/mail/{mailbox}/', { params: { path: { mailbox }, query } }));
  const found = dataOf(await api.GET('/messages', { params: { query } }));
  const { threads } = dataOf(await api.GET('/threads', { params: { query: { mailbox: [mailbox] } } }));
  const changes = dataOf(await api.GET('/changes', { params: { query: { since: '0', mailbox: [mailbox] } } }));
  const { error } = await api.GET('/mail/{mailbox}/', { params: { path: { mailbox: 'None' } } });
  return {
    accepted,
    files: page.messages.map((message) => message.attachments?.[0]?.filename),
    mailboxes: [found.messages[0]?.mailbox, threads[0]?.latest.mailbox, changes.mailboxes[0]?.name],
    code: error?.code,
  };
}
