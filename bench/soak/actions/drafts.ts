import assert from 'node:assert/strict';
import { KiB } from '../../../src/common/units.js';
import { sendAndDrop } from '../http.js';
import { assertSameBytes, type Letter, RECIPIENT, writeLetter } from '../letter.js';
import type { Action, Request, Visit } from '../visit.js';

const TUS = { 'tus-resumable': '1.0.0' };
const CUTS = 2;
const MAX_CONFLICTS = 3;

interface Draft {
  subject: string;
  text: string;
  attachments: { href: string }[];
}

async function sendComposed(visit: Visit, letter: Letter, json: object): Promise<void> {
  const answer = await visit.expect(201, 'POST', '/outbox', { json });
  visit.user.sent.push({ ...letter, isComposed: true });
  const { accepted, warnings, copy } = answer.json<{ accepted: string[]; warnings: []; copy: string }>();
  assert.deepEqual([accepted, warnings], [[RECIPIENT], []]);
  await visit.expect(204, 'DELETE', copy);
}

async function asForm({ subject, attachment }: Letter): Promise<Request> {
  const form = new FormData();
  form.set('subject', subject);
  form.set('file', new Blob([new Uint8Array(attachment)]), 'file.bin');
  const encoded = new Response(form);
  return {
    headers: { 'content-type': `${encoded.headers.get('content-type')}` },
    body: Buffer.from(await encoded.arrayBuffer()),
  };
}

/** Saves a draft, replaces it, and then sends or deletes it. The audit finds any version that is left. */
export const editDraft: Action = async (visit) => {
  const letter = writeLetter(visit.user, visit.random);
  const { subject } = letter;
  const first = (await visit.expect(201, 'POST', '/drafts', await asForm(letter))).json<{ href: string }>();
  const json = { ...(await visit.get<Draft>(first.href)), to: RECIPIENT, text: subject };
  const { href } = (await visit.expect(200, 'PUT', first.href, { json })).json<{ href: string }>();
  await visit.expect(404, 'GET', first.href);

  const draft = await visit.get<Draft>(href);
  assert.deepEqual([draft.subject, draft.text.trim(), draft.attachments.length], [subject, subject, 1]);
  assertSameBytes((await visit.expect(200, 'GET', draft.attachments[0].href)).body, letter.attachment, href);
  if (visit.random.oneIn(2)) await sendComposed(visit, letter, { draft: href });
  else await visit.expect(204, 'DELETE', href);
  await visit.expect(404, 'GET', href);
};

/** Uploads an attachment over links that drop, and sends it. The audit checks its bytes. */
export const uploadWithCuts: Action = async (visit) => {
  const { random, user } = visit;
  const letter = writeLetter(user, random, 200 * KiB);
  const { subject, attachment } = letter;
  const creation = { headers: { ...TUS, 'upload-length': attachment.length } };
  const { pathname } = new URL(
    `${(await visit.expect(201, 'POST', '/uploads', creation)).headers.location}`,
    visit.anyNode(),
  );
  const askOffset = async () =>
    Number((await visit.expect(200, 'HEAD', pathname, { headers: TUS })).headers['upload-offset']);
  const restFrom = (offset: number) => ({
    method: 'PATCH',
    headers: { ...TUS, ...visit.bearer, 'content-type': 'application/offset+octet-stream', 'upload-offset': offset },
    body: attachment.subarray(offset),
  });

  for (let cut = 0; cut < CUTS; cut++) {
    const call = restFrom(await askOffset());
    await sendAndDrop(visit.anyNode() + pathname, call, random.below(call.body.length), random.below(300));
  }
  // A PATCH that was cut may reach the upload's node only after the HEAD that follows it.
  for (let conflicts = 0; ; conflicts++) {
    const { statusCode } = (await visit.open('PATCH', pathname, restFrom(await askOffset()))).resume();
    if (statusCode === 204) break;
    assert.ok(statusCode === 409 && conflicts < MAX_CONFLICTS, `PATCH of an upload is ${statusCode}`);
  }
  assert.equal(await askOffset(), attachment.length);

  const attachments = [{ href: pathname, type: 'application/octet-stream' }];
  await sendComposed(visit, letter, { to: RECIPIENT, subject, text: subject, attachments });
  await visit.expect(204, 'DELETE', pathname, { headers: TUS });
  await visit.expect(404, 'HEAD', pathname, { headers: TUS });
};
