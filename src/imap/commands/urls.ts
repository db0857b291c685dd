import type { ImapConnection } from '../connection.js';
import { asBytes, asList, asPairs, asStrings } from '../responses/values.js';
import { syntax } from '../wire/encoder.js';
import type { Value } from '../wire/scanner.js';
import { type Download, streamString } from './download.js';
import { onData } from './listener.js';

/** The path of an IMAP URL (RFC 5092). `part` is empty for the whole message. */
export function pathOfPart(mailbox: string, uidValidity: number | undefined, uid: number, part: string): string {
  const name = mailbox.split('/').map(encodeURIComponent).join('/');
  return `/${name}${uidValidity ? `;UIDVALIDITY=${uidValidity}` : ''}/;UID=${uid}${part && `/;SECTION=${part}`}`;
}

/** Adds the URLAUTH token that lets any bearer fetch the URL (RFC 4467). Undefined if the server refuses. */
export async function authorizeUrl(connection: ImapConnection, url: string): Promise<string | undefined> {
  let authorized: string | undefined;
  const listener = onData(({ name, values }) => {
    if (name === 'GENURLAUTH') [authorized] = asStrings(values);
  });
  const { status } = await connection.attempt([syntax('GENURLAUTH'), url, syntax('INTERNAL')], listener);
  return status === 'OK' && /^[!-~]+$/.test(authorized ?? '') ? authorized : undefined;
}

/**
 * Fetches the decoded part behind a URLAUTH URL (RFC 5524). Undefined if refused. Call `type` after reading the
 * content.
 */
export async function fetchUrl(
  connection: ImapConnection,
  url: string,
): Promise<(Download & { type(): string }) | undefined> {
  let items = new Map<string, Value>();
  const found = await streamString(connection, {
    command: [syntax('URLFETCH'), [url, syntax('BODYPARTSTRUCTURE'), syntax('BINARY')]],
    before: /[( ]BINARY *$/i,
    onUntagged(response) {
      // The items may stand in one list, or each in its own.
      if (response.kind === 'data' && response.name === 'URLFETCH') items = asPairs(response.values.flatMap(asList));
    },
    quoted: () => items.get('BINARY'),
  });
  const type = () => asList(items.get('BODYPARTSTRUCTURE')).slice(0, 2).map(asBytes).join('/').toLowerCase();
  return found && { ...found, type };
}
