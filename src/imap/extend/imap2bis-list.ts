import { IMAP2BIS } from '../capabilities.js';
import { asBytes } from '../responses/values.js';
import { normalizeInbox } from '../wire/mailbox-name.js';
import { type ByteString, ImapSyntaxError } from '../wire/scanner.js';
import { quoted } from './arguments.js';
import { type Completion, completed, type Extension, type Server } from './extension.js';
import { parseList } from './list-command.js';
import { fitsPattern } from './list-pattern.js';

async function find(pattern: ByteString, server: Server): Promise<Completion> {
  // FIND leaves out INBOX.
  const names = new Set(fitsPattern('INBOX', null, pattern) ? ['INBOX'] : []);
  const answer = await server.run(
    // To FIND, % is one character. With no hierarchy, LIST's % is the same as *.
    { name: 'FIND', args: `ALL.MAILBOXES ${quoted(pattern.replaceAll('%', '*'))}` },
    {
      MAILBOX: (response) =>
        response.kind === 'data' && Boolean(names.add(normalizeInbox(asBytes(response.values[0]) ?? ''))),
    },
  );
  if (answer.status !== 'OK') return answer;
  for (const name of names) await server.respond(`LIST () NIL ${quoted(name)}`);
  return completed('LIST');
}

/** Emulates LIST with FIND (RFC 2061). An IMAP2bis server has no capability list, so nothing is advertised. */
export const imap2bisList: Extension = {
  advertises: () => [],

  mayServe: (name, _line, server) => name === 'LIST' && server.has(IMAP2BIS),

  serve(command, server) {
    const {
      reference,
      patterns: [pattern = ''],
      isExtended,
    } = parseList(command, server);
    if (isExtended) throw new ImapSyntaxError('it takes only a reference and a pattern');
    if (pattern !== '') return find(reference + pattern, server);
    return server.respond('LIST (\\Noselect) NIL ""').then(() => completed('LIST'));
  },
};
