import { setTimeout as sleep } from 'node:timers/promises';
import type { Site } from '../site.js';
import type { Visit } from '../visit.js';
import type { Moment, Trap } from './link.js';

/** Arranges a fault for the write that follows. It calls `onStrike` with the fault's work, if the fault strikes. */
export type Fault = (visit: Visit, onStrike: (work: Promise<void>) => void) => void;

// The last bytes of an APPEND (see letter.ts), or a whole copy or move.
const IMAP_WRITE = /--cut--\r\n\r\n$|UID (?:COPY|MOVE) .*\r\n/;
const FINAL_DOT = /\r\n\.\r\n$/;
const LONGEST_DELAY = 60;

const trapped =
  (link: keyof Site['links'], moment: Moment, effect: 'cut' | 'kick'): Fault =>
  ({ site, user }, onStrike) => {
    const strike: Trap['strike'] = (cut) => {
      const work = effect === 'kick' ? site.kick(user.address) : Promise.resolve(cut());
      onStrike(work);
      return work.catch(() => {});
    };
    site.links[link].set({ command: link === 'imap' ? IMAP_WRITE : FINAL_DOT, moment, strike });
  };

const atAnyTime =
  (effect: (visit: Visit) => unknown): Fault =>
  (visit, onStrike) =>
    onStrike(sleep(visit.random.below(LONGEST_DELAY)).then(async () => void (await effect(visit))));

export const NO_FAULT = 'none';

export const FAULTS_OF_ANY_WRITE: Record<string, Fault> = {
  [NO_FAULT]: () => {},
  'IMAP cut before the command ends': trapped('imap', 'before its end', 'cut'),
  'IMAP cut right after the command': trapped('imap', 'right after its end', 'cut'),
  'IMAP cut in place of the answer': trapped('imap', 'in place of its answer', 'cut'),
  'kick right after the IMAP command': trapped('imap', 'right after its end', 'kick'),
  'IMAP and SMTP cut at any time': atAnyTime(({ site: { links } }) => [links.imap.cutAll(), links.smtp.cutAll()]),
  'kick at any time': atAnyTime(({ site, user }) => site.kick(user.address)),
};

export const FAULTS_OF_SENDING: Record<string, Fault> = {
  'SMTP cut before the final dot': trapped('smtp', 'before its end', 'cut'),
  'SMTP cut right after the final dot': trapped('smtp', 'right after its end', 'cut'),
  'SMTP cut in place of the answer': trapped('smtp', 'in place of its answer', 'cut'),
  'relay cut before the final dot': trapped('relay', 'before its end', 'cut'),
  'relay cut right after the final dot': trapped('relay', 'right after its end', 'cut'),
  'kick while the relay answers': trapped('relay', 'in place of its answer', 'kick'),
};
