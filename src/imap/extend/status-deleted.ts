import { GatewayError } from '../../common/errors.js';
import { offers } from '../capabilities.js';
import { measureDeleted } from '../commands/status.js';
import { readStatus } from '../responses/mailboxes.js';
import { asList } from '../responses/values.js';
import type { UntaggedResponse } from '../wire/parser.js';
import type { ByteString, Value } from '../wire/scanner.js';
import { expectEnd, quoted, readList, scannerOf } from './arguments.js';
import { type Command, type Completion, type Extension, mayHave, type Server } from './extension.js';
import { isAbout } from './list-command.js';

const EMULATED = /^DELETED(?:-MESSAGES|-STORAGE)?$/;

// An item's value is a number, NIL, or a list of one identifier.
const format = (value: Value): string =>
  Array.isArray(value) ? `(${asList(value).map(format).join(' ')})` : (value ?? 'NIL');

async function serveStatus(
  command: Command,
  mailbox: ByteString,
  items: string[],
  server: Server,
): Promise<Completion> {
  if (offers(server.capabilities, 'IMAP4REV2', 'QUOTA=RES-MESSAGE', 'QUOTA=RES-STORAGE')) {
    const answer = await server.run(command);
    if (answer.status !== 'BAD') return answer;
  }
  let values = new Map<string, Value>();
  const keep = (response: UntaggedResponse) => {
    if (response.kind !== 'data' || !isAbout(response, mailbox)) return false;
    values = readStatus(response).items;
    return true;
  };
  const own = items.filter((item) => !EMULATED.test(item)).join(' ') || 'MESSAGES';
  const answer = await server.run({ name: 'STATUS', args: `${quoted(mailbox)} (${own})` }, { STATUS: keep });
  if (answer.status !== 'OK') return answer;

  try {
    const { count, size } = await server.withSideConnection((connection) => measureDeleted(connection, mailbox));
    values.set('DELETED', `${count}`).set('DELETED-MESSAGES', `${count}`).set('DELETED-STORAGE', `${size}`);
  } catch (error) {
    if (!(error instanceof GatewayError)) throw error;
    return { status: 'NO', text: `[UNAVAILABLE] The deleted messages cannot be counted (${error.code}).` };
  }
  const pairs = items.flatMap((item) => (values.has(item) ? [item, format(values.get(item) ?? null)] : []));
  await server.respond(`STATUS ${quoted(mailbox)} (${pairs.join(' ')})`);
  return answer;
}

/** Emulates the DELETED items of STATUS (RFC 9208 and its draft). The QUOTA=RES-* capabilities imply them. */
export const statusDeleted: Extension = {
  advertises(server, hasSideConnection) {
    const namesItsOwn = [...server].some((name) => name.startsWith('QUOTA=RES-'));
    return hasSideConnection && offers(server, 'QUOTA') && !namesItsOwn
      ? ['QUOTA=RES-STORAGE', 'QUOTA=RES-MESSAGE']
      : [];
  },

  mayServe: (name, line, server) =>
    name === 'STATUS' && offers(server, 'IMAP4REV1', 'IMAP4REV2') && mayHave(line, /DELETED/i),

  serve(command, server) {
    const scanner = scannerOf(command, server);
    const mailbox = scanner.astring();
    const items = [...new Set(readList(scanner, () => scanner.atom().toUpperCase()))];
    expectEnd(scanner);
    return items.some((item) => EMULATED.test(item)) ? serveStatus(command, mailbox, items, server) : undefined;
  },
};
