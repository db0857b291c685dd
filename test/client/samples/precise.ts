// What the library's types must allow, and what they must refuse. It is compiled, and not run.
import { type AccountEvent, createClient, type Part } from 'lemonade-gateway/client';
import { events } from 'lemonade-gateway/client/events';
import { call, createGateway } from 'lemonade-gateway/client/rest';
import { syncAccount } from 'lemonade-gateway/client/sync';
import { openTunnel } from 'lemonade-gateway/client/tunnel';
import { upload } from 'lemonade-gateway/client/upload';

const [mail, gateway] = [createClient('/'), createGateway('/')];

export function describe(event: AccountEvent): string {
  switch (event.type) {
    case 'added':
      return `${event.mailbox.length} ${event.uid.toFixed()} ${event.message.subject}`;
    case 'changed':
      return event.flags.join();
    case 'removed':
      return event.uid.toFixed();
    case 'mailboxes':
      return event.exists.toString();
    case 'resync':
      // @ts-expect-error It is null for all mailboxes.
      return event.mailbox.trim();
    case 'ready':
      return event.id;
  }
}

export async function whole(file: File, push: PushSubscription): Promise<Part[] | undefined> {
  for await (const event of mail.events()) if (event.type === 'added') event.message.flags.join();
  for await (const event of mail.events({ outages: true })) if (event.type === 'upstream') event.reachable.valueOf();
  const message = await mail.getMessage({ mailbox: 'INBOX', uid: 1, fields: ['structure'] });
  await mail.sendMail({ body: { attachments: message.attachments } });
  await mail.createDraft({ body: { attachments: [await mail.upload(file), ...message.attachments] } });
  await mail.replaceDraft({ uid: 1, body: await mail.getDraft({ uid: 1 }) });
  await mail.createSubscription({ body: { webPush: push } });
  await mail.createSubscription({ body: { webPush: push.toJSON() } });
  await mail.logIn({ user: 'demo', refreshToken: 'token' });
  // @ts-expect-error There is no such right.
  await mail.createToken({ body: { scope: ['admin'] } });
  return message.structure;
}

export async function parts(file: File): Promise<number> {
  for await (const event of events(gateway)) describe(event);
  await Promise.all([syncAccount(gateway), openTunnel(gateway), upload(gateway, file), call(gateway, 'listMailboxes')]);
  // @ts-expect-error The mailbox is missing.
  await call(gateway, 'getPage');
  // @ts-expect-error There is no such operation.
  await call(gateway, 'getEverything');
  return (await call(gateway, 'searchAccount', { wait: 5 })).matched;
}
