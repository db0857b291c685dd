// A pile of messages goes back and forth between two mailboxes, and must stay whole.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { ImapFlow } from 'imapflow';
import { directly } from '../direct.js';
import { report } from '../findings.js';
import type { Site } from '../site.js';
import type { User } from '../user.js';
import { sendTwice, type Write } from './twice.js';
import { assertAllAlike, type FaultyWrite } from './writes.js';

// Enough for Dovecot to be still moving them when the second request arrives.
const PILE_SIZE = 500;
const MAILBOXES = ['Left', 'Right'];
const MOST_LOOKS = 4;

const subjectsOf = ({ mark }: User) => Array.from({ length: PILE_SIZE }, (_, index) => `${mark} ${index}`);

/** The subject of each UID, by mailbox. */
type Pile = Map<number, string>[];

async function readPile(client: ImapFlow): Promise<Pile> {
  const pile: Pile = [];
  for (const mailbox of MAILBOXES) {
    const { exists } = await client.mailboxOpen(mailbox, { readOnly: true });
    const messages = exists > 0 ? await client.fetchAll('1:*', { envelope: true }) : [];
    pile.push(new Map(messages.map(({ uid, envelope }) => [uid, envelope?.subject ?? ''])));
  }
  return pile;
}

export function createPile(site: Site, user: User): Promise<void> {
  return directly(site, user, async (client) => {
    for (const mailbox of MAILBOXES) await client.mailboxCreate(mailbox);
    for (const subject of subjectsOf(user)) await client.append(MAILBOXES[0], `Subject: ${subject}\r\n\r\nText\r\n`);
  });
}

/** Reports what is lost or doubled, and removes the doubles, so that each fault is counted once. */
export function auditPile(site: Site, user: User, when: string): Promise<Pile> {
  return directly(site, user, async (client) => {
    const expected = subjectsOf(user).sort();
    // The server may still be running a move whose connection was cut, and two mailboxes cannot be read at one instant.
    for (let look = 1; ; look++) {
      const pile = await readPile(client);
      const found = pile.flatMap((mailbox) => [...mailbox.values()]);
      if (isDeepStrictEqual(found.sort(), expected)) return pile;
      if (look < MOST_LOOKS) await sleep(300);
      else {
        const kind = expected.every((subject) => found.includes(subject)) ? 'mail doubled or stray' : 'mail lost';
        report(kind, `${when}, ${PILE_SIZE} messages are ${pile.map(({ size }) => size).join(' + ')}`);
        await removeDoubles(client, pile);
        return readPile(client);
      }
    }
  });
}

async function removeDoubles(client: ImapFlow, pile: Pile): Promise<void> {
  const seen = new Set<string>();
  for (const [index, mailbox] of pile.entries()) {
    const doubles = [...mailbox].filter(([, subject]) => seen.has(subject) || !seen.add(subject));
    await client.mailboxOpen(MAILBOXES[index]);
    if (doubles.length > 0)
      await client.messageDelete(
        doubles.map(([uid]) => uid),
        { uid: true },
      );
  }
}

export const move =
  (how: Pick<Write, 'hasKey' | 'inOtherCase'>): FaultyWrite =>
  async (visit, fault, title) => {
    const { site, user } = visit;
    const before = await auditPile(site, user, `before ${title}`);
    const [from, to] = before[0].size >= before[1].size ? [0, 1] : [1, 0];
    const request = { json: { to: MAILBOXES[to], uids: [...before[from].keys()] } };
    const write = { ...how, path: `/mail/${MAILBOXES[from]}/move`, request };
    const outcome = await sendTwice<{ uids: Record<string, number> }>(visit, write, fault);
    const after = await auditPile(site, user, `after ${title}`);

    const { results, wasStruck } = outcome;
    if (results.length > 0) assert.equal(after[from].size, 0, 'The move succeeded, but left messages behind.');
    const told = results.flatMap(({ uids }) => Object.entries(uids));
    for (const [uid, newUid] of told) {
      assert.ok(after[to].get(newUid) === before[from].get(Number(uid)), `${uid} did not become ${newUid}.`);
    }
    if (!wasStruck) assert.equal(new Set(told.map(([uid]) => uid)).size, before[from].size, 'New UIDs are missing.');
    if (how.hasKey && !how.inOtherCase) assertAllAlike(results);
    return outcome;
  };
