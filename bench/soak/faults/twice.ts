import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { PASSWORD } from '../../../test/support/dovecot.js';
import type { Request, Visit } from '../visit.js';
import type { Fault } from './faults.js';

export interface Write {
  path: string;
  request: Request;
  hasKey: boolean;
  /** The second request spells the user's name in capitals. */
  inOtherCase?: boolean;
}

export interface Outcome<Result> {
  /** The body of each success. With none, the gateway has said that it does not know. */
  results: Result[];
  wasStruck: boolean;
}

const CODES_OF_A_FAULT = ['upstream_closed', 'upstream_unreachable', 'upstream_busy', 'outcome_unknown'];
const MOST_RETRIES = 3;

/** Sends a write to both nodes at once, under a fault. Then it retries as a client would, until it has a final answer. */
export async function sendTwice<Result>(visit: Visit, write: Write, fault: Fault): Promise<Outcome<Result>> {
  const { site, user, random } = visit;
  const key = write.hasKey && { 'idempotency-key': random.id() };
  async function post(node: string, name = user.address) {
    const headers = { ...write.request.headers, ...key, authorization: `Basic ${btoa(`${name}:${PASSWORD}`)}` };
    const response = await visit.open('POST', write.path, { ...write.request, headers, node });
    return { isDone: (response.statusCode ?? 0) < 300, body: JSON.parse(`${Buffer.concat(await response.toArray())}`) };
  }

  const strikes: Promise<void>[] = [];
  const [one, other] = random.oneIn(2) ? site.nodes : site.nodes.toReversed();
  fault(visit, (work) => strikes.push(work));
  const answers = await Promise.all([
    post(one.url),
    post(other.url, write.inOtherCase ? user.address.toUpperCase() : undefined),
  ]).finally(() => {
    for (const link of Object.values(site.links)) link.set(undefined);
    return Promise.all(strikes);
  });

  const wasStruck = strikes.length > 0;
  for (let retries = 0; wasStruck; retries++) {
    assert.ok(retries < MOST_RETRIES, `The retries still fail: ${JSON.stringify(answers.at(-1)?.body)}`);
    await sleep(100);
    const answer = await post(visit.anyNode());
    answers.push(answer);
    if (answer.isDone || answer.body.code === 'outcome_unknown') break;
  }
  for (const { isDone, body } of answers) {
    assert.ok(isDone || (wasStruck && CODES_OF_A_FAULT.includes(body.code)), `It failed: ${JSON.stringify(body)}`);
  }
  return { results: answers.filter(({ isDone }) => isDone).map(({ body }) => body), wasStruck };
}
