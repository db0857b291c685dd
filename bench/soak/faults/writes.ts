import assert from 'node:assert/strict';
import { KiB } from '../../../src/common/units.js';
import { writeLetter } from '../letter.js';
import type { SentLetter } from '../user.js';
import { MESSAGE_TYPE, type Visit } from '../visit.js';
import type { Fault } from './faults.js';
import { type Outcome, sendTwice } from './twice.js';

export type FaultyWrite = (visit: Visit, fault: Fault, title: string) => Promise<Outcome<unknown>>;

/** It is in doubt until a success says otherwise, so a write that fails its checks is not also called stray. */
function expectIn(letters: SentLetter[], letter: SentLetter): SentLetter {
  const expected = { ...letter, isInDoubt: true };
  letters.push(expected);
  return expected;
}

export function assertAllAlike(results: unknown[]): void {
  const texts = [...new Set(results.map((result) => JSON.stringify(result)))];
  assert.ok(texts.length <= 1, `One key gave different results: ${texts.map((text) => text.slice(0, 100))}`);
}

export const append: FaultyWrite = async (visit, fault) => {
  const letter = expectIn(visit.user.filed.Appended, writeLetter(visit.user, visit.random));
  const request = { headers: MESSAGE_TYPE, body: letter.bytes };
  const outcome = await sendTwice(visit, { path: '/mail/Appended/', request, hasKey: true }, fault);
  letter.isInDoubt = outcome.results.length === 0;
  assertAllAlike(outcome.results);
  return outcome;
};

export const copy: FaultyWrite = async (visit, fault) => {
  const original = await visit.append(writeLetter(visit.user, visit.random, KiB));
  const letter = expectIn(visit.user.filed.Copied, original);
  const request = { json: { to: 'Copied', uids: [original.uid] } };
  const outcome = await sendTwice(visit, { path: '/mail/INBOX/copy', request, hasKey: true }, fault);
  letter.isInDoubt = outcome.results.length === 0;
  assertAllAlike(outcome.results);
  return outcome;
};

export const send: FaultyWrite = async (visit, fault) => {
  const { user, random } = visit;
  const letter = writeLetter(user, random);
  const [delivered, filed] = [expectIn(user.sent, letter), expectIn(user.filed.Sent, letter)];
  const write = { path: '/outbox', request: { headers: MESSAGE_TYPE, body: letter.bytes }, hasKey: true };
  const outcome = await sendTwice<{ copy: string | null; warnings: unknown[] }>(visit, write, fault);
  delivered.isInDoubt = outcome.results.length === 0;
  filed.isInDoubt = !outcome.results.some(({ copy }) => copy);
  for (const { copy, warnings } of outcome.results) {
    assert.ok(copy || (outcome.wasStruck && warnings.length > 0), 'No copy was filed, and no fault explains it.');
  }
  return outcome;
};
