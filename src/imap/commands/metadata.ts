import { GatewayError } from '../../common/errors.js';
import { mailboxArgument } from '../command-guard.js';
import type { ImapConnection } from '../connection.js';
import { refusal, serverText } from '../failures.js';
import { type Annotations, readMetadata } from '../responses/mailboxes.js';
import { asBytes } from '../responses/values.js';
import { syntax } from '../wire/encoder.js';
import type { ByteString } from '../wire/scanner.js';
import { onDataAbout } from './listener.js';

/** Gets the named entries, or all of them (RFC 5464). A server may return others too. */
export async function getMetadata(
  connection: ImapConnection,
  wireName: ByteString,
  entries?: string[],
): Promise<Annotations> {
  const annotations: Annotations = {};
  const listener = onDataAbout(connection, wireName, 'METADATA', (response) =>
    Object.assign(annotations, readMetadata(response, connection.speaksUtf8).annotations),
  );
  const verb = syntax(entries ? 'GETMETADATA' : 'GETMETADATA (DEPTH infinity)');
  const completion = await connection.attempt(
    [verb, mailboxArgument(wireName), entries ?? ['/private', '/shared']],
    listener,
  );
  if (completion.status === 'OK') return annotations;
  throw refusal(completion, completion.status === 'BAD' ? 'invalid_request' : 'not_allowed');
}

/** All of the changes are made, or none. */
export async function setMetadata(
  connection: ImapConnection,
  wireName: ByteString,
  changes: Annotations,
): Promise<void> {
  const completion = await connection.attempt([
    syntax('SETMETADATA'),
    mailboxArgument(wireName),
    Object.entries(changes).flat(),
  ]);
  if (completion.status === 'OK') return;
  const reason = completion.code?.name === 'METADATA' && asBytes(completion.code.values[0])?.toUpperCase();
  const message = `The mail server refused: ${serverText(completion)}`;
  if (reason === 'MAXSIZE') throw new GatewayError('too_big', message);
  if (reason === 'TOOMANY') throw new GatewayError('over_quota', message);
  throw refusal(completion, completion.status === 'BAD' ? 'invalid_request' : 'not_allowed');
}
