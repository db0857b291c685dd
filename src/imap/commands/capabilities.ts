import { capabilitiesAnswered } from '../capabilities.js';
import type { ImapConnection } from '../connection.js';
import { refusal } from '../failures.js';
import { asStrings } from '../responses/values.js';
import { atom, syntax } from '../wire/encoder.js';
import { onData } from './listener.js';

// Without UTF8=ACCEPT, a server may return a downgraded copy of a message that has UTF-8 headers.
const WANTED = ['IMAP4rev2', 'UTF8=ACCEPT', 'QRESYNC', '64BIT'];

export async function askCapabilities(connection: ImapConnection): Promise<void> {
  const completion = await connection.attempt([syntax('CAPABILITY')]);
  if (completion.status === 'NO') throw refusal(completion);
  connection.capabilities = capabilitiesAnswered(completion.status, connection.capabilities);
}

export async function enable(connection: ImapConnection, names: string[]): Promise<void> {
  const listener = onData(({ name, values }) => {
    if (name === 'ENABLED') for (const each of asStrings(values)) connection.enabled.add(each.toUpperCase());
  });
  if (names.length > 0) await connection.attempt(['ENABLE', ...names].map(atom), listener);
}

/** Enables the extensions that the REST API uses. */
export function enableForRest(connection: ImapConnection): Promise<void> {
  const { capabilities } = connection;
  const isOffered = (name: string) =>
    capabilities.has(name.toUpperCase()) || (name === 'UTF8=ACCEPT' && capabilities.has('UTF8=ONLY'));
  return enable(connection, WANTED.filter(isOffered));
}
