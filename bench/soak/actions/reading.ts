import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import type { Message, Summary } from '../../../src/client/index.js';
import { assertSameBytes, writeLetter } from '../letter.js';
import { watchForOtherMarks } from '../marks.js';
import type { Action, Request, Visit } from '../visit.js';

async function expectRange(visit: Visit, path: string, whole: Buffer, { headers }: Request = {}): Promise<void> {
  const first = visit.random.below(whole.length);
  const last = first + visit.random.below(Math.min(whole.length - first, 100_000));
  const { body } = await visit.expect(206, 'GET', path, { headers: { ...headers, range: `bytes=${first}-${last}` } });
  assertSameBytes(body, whole.subarray(first, last + 1), `${path}, ${first}-${last}`);
}

export const list: Action = async (visit) => {
  const path = visit.random.pick(['/mail/INBOX/?limit=200', '/mail/INBOX/allmsgs?uids=1:*']);
  const { messages } = (await visit.expect(200, 'GET', path)).json<{ messages: Summary[] }>();
  assert.equal(new Set(messages.map(({ uid }) => uid)).size, messages.length, `${path} repeats a message`);
  for (const { uid, subject } of messages) assert.ok(subject?.startsWith(visit.user.mark), `${uid} is "${subject}"`);
  for (const { uid, subject, bytes } of visit.user.samples) {
    const listed = messages.find((message) => message.uid === uid);
    assert.deepEqual([listed?.subject, listed?.size], [subject, bytes.length]);
  }
};

export const read: Action = async (visit) => {
  const { uid, subject, bytes, attachment } = visit.anySample();
  const path = `/mail/INBOX/${uid}`;
  assertSameBytes((await visit.expect(200, 'GET', path)).body, bytes, path);
  assertSameBytes((await visit.expect(200, 'GET', `${path}/body/2`)).body, attachment, `${path}/body/2`);
  const message = (await visit.expect(200, 'GET', path, { headers: { accept: 'application/json' } })).json<Message>();
  assert.deepEqual([message.subject, message.text?.trim()], [subject, subject]);
};

export const listCompressed: Action = async (visit) => {
  for (const [encoding, decompress] of Object.entries({ br: brotliDecompressSync, gzip: gunzipSync })) {
    const headers = {
      'accept-encoding': encoding,
      accept: visit.random.pick(['application/json', 'application/x-ndjson']),
    };
    const path = visit.random.pick(['/mail/INBOX/?limit=200&fields=preview', '/mail/INBOX/allmsgs?uids=1:*']);
    const answer = await visit.expect(200, 'GET', path, { headers });
    assert.equal(answer.headers['content-encoding'], encoding);
    const body = decompress(answer.body);
    watchForOtherMarks(visit.user.mark, path)(body);
    for (const { subject } of visit.user.samples) assert.ok(body.includes(subject), `${path} lacks ${subject}`);
  }
};

export const readHtml: Action = async (visit) => {
  const letter = writeLetter(visit.user, visit.random);
  const { subject } = letter;
  const html = `<style>p { color: red }</style><p>${subject}</p><script>alert(1)</script>`;
  const bytes = Buffer.from(`${letter.bytes}`.replace(`text/plain\r\n\r\n${subject}`, `text/html\r\n\r\n${html}`));
  const stored = await visit.append({ ...letter, bytes });
  const path = `/mail/INBOX/${stored.uid}`;
  const message = await visit.get<Message>(`${path}/json`);
  assert.equal(message.text?.trim(), subject);
  for (const safe of [`${message.html}`, `${(await visit.expect(200, 'GET', `${path}/html`)).body}`]) {
    assert.ok(safe.includes(subject) && safe.includes('red') && !safe.includes('alert'), `The HTML is ${safe}`);
  }
  assert.equal(`${(await visit.expect(200, 'GET', `${path}/body/1/convert/text/plain`)).body}`.trim(), subject);
  visit.user.disposable.push(stored);
};

export const readRanges: Action = async (visit) => {
  const { uid, bytes, attachment } = visit.random.pick(visit.user.samples);
  await expectRange(visit, `/mail/INBOX/${uid}`, bytes);
  await expectRange(visit, `/mail/INBOX/${uid}/body/2`, attachment);
};

export const useTicket: Action = async (visit) => {
  const { uid, attachment } = visit.anySample();
  const ticket = await visit.expect(201, 'POST', `/mail/INBOX/${uid}/ticket`, { json: { part: '2' } });
  const { pathname, search } = new URL(ticket.json<{ url: string }>().url);
  const [path, anonymous] = [pathname + search, { headers: { authorization: undefined } }];
  assertSameBytes((await visit.expect(200, 'GET', path, anonymous)).body, attachment, 'a ticket');
  await expectRange(visit, path, attachment, anonymous);
  await visit.expect(204, 'DELETE', path, anonymous);
  await visit.expect(404, 'GET', path, anonymous);
};

/** Stalls twice in the large sample, and then reads on or leaves. */
async function downloadHaltingly(visit: Visit, ending: 'finish' | 'abort'): Promise<void> {
  const { random, user } = visit;
  const { uid, bytes, attachment } = user.samples[0];
  const [path, whole] = random.pick<[string, Buffer]>([
    [`/mail/INBOX/${uid}`, bytes],
    [`/mail/INBOX/${uid}/body/2`, attachment],
    [`/dav/INBOX/${uid}.eml`, bytes],
  ]);
  const stalls = [0, random.below(whole.length / 4)].map((at) => ({ at, milliseconds: random.below(2500) }));
  const watch = watchForOtherMarks(user.mark, path);
  const response = await visit.open('GET', path);
  assert.equal(response.statusCode, 200);
  let received = 0;
  for await (const chunk of response) {
    watch(chunk);
    assertSameBytes(chunk, whole.subarray(received, received + chunk.length), `${path} at ${received}`);
    received += chunk.length;
    while (stalls.length > 0 && received > stalls[0].at) await sleep(stalls.shift()?.milliseconds);
    if (stalls.length === 0 && ending === 'abort') return;
  }
  assert.equal(received, whole.length);
}

export const readSlowly: Action = (visit) => downloadHaltingly(visit, 'finish');
export const abortDownload: Action = (visit) => downloadHaltingly(visit, 'abort');
