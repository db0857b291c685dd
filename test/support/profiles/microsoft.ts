import { advertising } from './advertised.js';
import type { Layer } from './proxy.js';

const CAPABILITIES = 'UIDPLUS MOVE ID UNSELECT CHILDREN IDLE NAMESPACE LITERAL+';

export const asciiSearchOnly: Layer = (command, next) =>
  /^(?:UID )?(?:SEARCH (?:RETURN \([^)]*\) )?CHARSET|SORT .*?\)|THREAD \S+) UTF-8 /i.test(command)
    ? { untagged: [], status: 'NO [BADCHARSET (US-ASCII)] The specified charset is not supported.' }
    : next(command);

/** Dovecot still knows a message that another client has expunged. Exchange leaves it out, and ends with NO. */
const refuseExpunged: Layer = async (command, next) => {
  const reply = await next(command);
  if (!/^(?:UID )?FETCH /i.test(command)) return reply;
  // After UID FETCH, Dovecot reports the expunges, the highest number first.
  const gone = new Set(reply.untagged.flatMap((response) => /^\* (\d+) EXPUNGE/.exec(response)?.[1] ?? []));
  const untagged = reply.untagged.filter((response) => !gone.has(/^\* (\d+) FETCH/.exec(response)?.[1] ?? ''));
  const hasMetOne = untagged.length < reply.untagged.length || reply.status.includes('[EXPUNGEISSUED]');
  return hasMetOne ? { untagged, status: 'NO Some of the requested messages no longer exist.' } : reply;
};

const bareCopyUid = (response: string) => response.replace(/^\* OK (\[COPYUID [^\]]*\]).*/, '$1');

/** Some tenants also advertise IMAP4rev2, and then refuse all that it adds. */
export function microsoft({ claimsRev2 = false } = {}) {
  const profile = advertising(CAPABILITIES, { layers: [asciiSearchOnly, refuseExpunged], onUntagged: bareCopyUid });
  return claimsRev2 ? { ...profile, capabilities: `${profile.capabilities} ENABLE IMAP4rev2` } : profile;
}
