import { capabilitiesAnswered } from '../capabilities.js';
import type { ImapConnection } from '../connection.js';
import { isUnexplained } from '../extension-uses.js';
import { refusal } from '../failures.js';
import { asStrings } from '../responses/values.js';
import { atom, syntax } from '../wire/encoder.js';
import { identify } from './id.js';
import { onData } from './listener.js';

// Without UTF8=ACCEPT, a server may return a downgraded copy of a message that has UTF-8 headers.
// Without UIDONLY (RFC 9586), a server may show only the newest messages of a mailbox.
const WANTED = ['IMAP4rev2', 'UTF8=ACCEPT', 'QRESYNC', '64BIT', 'UIDONLY'];

export async function askCapabilities(connection: ImapConnection): Promise<void> {
  const completion = await connection.attempt([syntax('CAPABILITY')]);
  if (completion.status === 'NO') throw refusal(completion);
  connection.capabilities = capabilitiesAnswered(completion.status, connection.capabilities);
}

/** ENABLE (RFC 5161 section 3.1), and ID in the same round trip. The connection does without what is refused. */
export async function enable(connection: ImapConnection, names: string[]): Promise<void> {
  await Promise.all([identify(connection), names.length > 0 && enableEach(connection, names)]);
}

async function enableEach(connection: ImapConnection, names: string[]): Promise<void> {
  let isAnswered = false;
  const listener = onData(({ name, values }) => {
    if (name !== 'ENABLED') return;
    isAnswered = true;
    for (const each of asStrings(values)) connection.enabled.add(each.toUpperCase());
  });
  const completion = await connection.attempt(['ENABLE', ...names].map(atom), listener);
  // The quirk `silentEnable`. If QRESYNC is not on after all, SELECT is refused and falls back.
  if (completion.status === 'OK' && !isAnswered && names.includes('QRESYNC')) connection.enabled.add('QRESYNC');
  if (!isUnexplained(completion)) return;
  // One name may have spoiled it for the others.
  if (names.length > 1) for (const name of names) await enableEach(connection, [name]);
  else connection.extensions.disable(names.map((name) => name.toUpperCase()));
}

/** Enables the extensions that the REST API uses. */
export function enableForRest(connection: ImapConnection): Promise<void> {
  const capabilities = new Set(connection.shownCapabilities);
  const isOffered = (name: string) =>
    capabilities.has(name.toUpperCase()) || (name === 'UTF8=ACCEPT' && capabilities.has('UTF8=ONLY'));
  return enable(connection, connection.extensions.off.has('ENABLE') ? [] : WANTED.filter(isOffered));
}
