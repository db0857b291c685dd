import { randomUUID } from 'node:crypto';
import { offers } from '../capabilities.js';
import { expectEnd, scannerOf } from './arguments.js';
import { type Completion, completed, type Extension, type Server } from './extension.js';

// A failed SELECT or EXAMINE deselects the mailbox without expunging it (RFC 3691 section 1).
async function leave(server: Server): Promise<Completion> {
  if (!server.hasMailboxSelected) return { status: 'BAD', text: 'No mailbox is selected.' };
  const answer = await server.run(
    { name: 'EXAMINE', args: `none-${randomUUID()}` },
    { OK: (response) => response.kind === 'status' && response.code?.name === 'CLOSED' },
  );
  return answer.status === 'NO'
    ? completed('UNSELECT')
    : { status: 'NO', text: 'The mail server cannot leave the mailbox.' };
}

/** Emulates UNSELECT (RFC 3691 section 2). */
export const unselect: Extension = {
  advertises: (server) => (offers(server, 'IMAP4REV1') ? ['UNSELECT'] : []),

  mayServe: (name, _line, server) => name === 'UNSELECT' && offers(server, 'IMAP4REV1') && !offers(server, 'UNSELECT'),

  serve(command, server) {
    expectEnd(scannerOf(command, server));
    return leave(server);
  },
};
