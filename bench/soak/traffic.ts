import { setTimeout as sleep } from 'node:timers/promises';
import { MINUTE, SECOND } from '../../src/common/units.js';
import { ACTIONS } from './actions/index.js';
import { deleteSurplus } from './actions/writing.js';
import { reportThrown } from './findings.js';
import { Random } from './random.js';
import type { Site } from './site.js';
import type { User } from './user.js';
import { type Action, Visit } from './visit.js';

const DEVICES_OF_A_USER = 3;
const MOST_ACTIONS_IN_A_VISIT = 20;
// The pauses pace the run, and so bound the count of its actions.
const SHORTEST_PAUSE = SECOND / 2;
const PATIENCE = MINUTE;

/** Gives whether it succeeded. */
export async function attempt(name: string, action: Action, visit: Visit): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const tooLate = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error('It did not end in time.')), PATIENCE);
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

/** Has all devices act at once for `duration`. Gives how often each action ran. */
export async function drive(site: Site, users: User[], seed: string, duration: number): Promise<Map<string, number>> {
  const end = Date.now() + duration;
  const names = Object.keys(ACTIONS);
  const counts = new Map(names.map((name) => [name, 0]));

  async function useDevice(user: User, random: Random): Promise<void> {
    // Dealt from a deck, so that all actions run about equally often.
    const deck: string[] = [];
    while (Date.now() < end) {
      const visit = new Visit(site, user, random);
      await sleep(random.below(SECOND));
      if (!(await attempt('logIn', () => visit.logIn(), visit))) continue;
      for (let left = 1 + random.below(MOST_ACTIONS_IN_A_VISIT); left > 0 && Date.now() < end; left--) {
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

  const devicesOf = (user: User) =>
    Array.from({ length: DEVICES_OF_A_USER }, (_, device) =>
      useDevice(user, new Random(`${seed} ${user.address} ${device}`)),
    );
  await Promise.all(users.flatMap(devicesOf));
  return counts;
}
