import { setTimeout as sleep } from 'node:timers/promises';
import { MINUTE, SECOND } from '../../src/common/units.js';
import { ACTIONS } from './actions/index.js';
import { deleteSurplus } from './actions/writing.js';
import { reportThrown } from './findings.js';
import { Random } from './random.js';
import type { Site } from './site.js';
import type { User } from './user.js';
import { type Action, Visit } from './visit.js';

export const DEVICES_OF_A_USER = 3;
const MAX_ACTIONS_IN_A_VISIT = 20;
// The pauses pace the run, and so bound the count of its actions.
const SHORTEST_PAUSE = SECOND / 2;
const ACTION_TIMEOUT = MINUTE;

/** Gives whether it succeeded. */
export async function attempt(name: string, action: Action, visit: Visit): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const tooLate = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error('It did not end in time.')), ACTION_TIMEOUT);
  });
  try {
    await Promise.race([action(visit), tooLate]);
    return true;
  } catch (thrown) {
    reportThrown(`${name} as ${visit.user.address}`, thrown);
    return false;
  } finally {
    clearTimeout(timer);
  }
}

async function onAllDevices(users: User[], seed: string, use: (user: User, random: Random) => Promise<void>) {
  const devicesOf = (user: User) =>
    Array.from({ length: DEVICES_OF_A_USER }, (_, device) =>
      use(user, new Random(`${seed} ${user.address} ${device}`)),
    );
  await Promise.all(users.flatMap(devicesOf));
}

/** Has each device run every action on the first node, then on the second, and then across both, without pauses. */
export function runEveryAction(site: Site, users: User[], seed: string): Promise<void> {
  return onAllDevices(users, seed, async (user, random) => {
    for (const nodes of [...site.nodes.map((node) => [node]), site.nodes]) {
      const visit = new Visit(site, user, random, nodes);
      if (!(await attempt('logIn', () => visit.logIn(), visit))) continue;
      for (const deck = Object.keys(ACTIONS); deck.length > 0; ) {
        const [name] = deck.splice(random.below(deck.length), 1);
        await attempt(name, ACTIONS[name], visit);
        await attempt('deleteSurplus', deleteSurplus, visit);
      }
      await attempt('logOut', () => visit.logOut(), visit);
    }
  });
}

/** Has all devices act at once for `duration`. Adds to `counts` how often each action ran. */
export async function drive(
  site: Site,
  users: User[],
  seed: string,
  duration: number,
  counts: Map<string, number>,
): Promise<void> {
  const end = Date.now() + duration;
  const names = Object.keys(ACTIONS);
  for (const name of names) counts.set(name, counts.get(name) ?? 0);

  async function useDevice(user: User, random: Random): Promise<void> {
    // Dealt from a deck, so that all actions run about equally often.
    const deck: string[] = [];
    while (Date.now() < end) {
      const visit = new Visit(site, user, random);
      await sleep(random.below(SECOND));
      if (!(await attempt('logIn', () => visit.logIn(), visit))) continue;
      for (let left = 1 + random.below(MAX_ACTIONS_IN_A_VISIT); left > 0 && Date.now() < end; left--) {
        if (deck.length === 0) deck.push(...names);
        const [name] = deck.splice(random.below(deck.length), 1);
        counts.set(name, (counts.get(name) ?? 0) + 1);
        await attempt(name, ACTIONS[name], visit);
        await attempt('deleteSurplus', deleteSurplus, visit);
        await sleep(SHORTEST_PAUSE + random.below(2 * SECOND));
      }
      await attempt('logOut', () => visit.logOut(), visit);
    }
  }

  await onAllDevices(users, seed, useDevice);
}
