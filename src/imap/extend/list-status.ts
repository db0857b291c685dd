import { offers } from '../capabilities.js';
import { type Extension, mayHave } from './extension.js';
import { type Entry, emulateReturnOption, parseList } from './list-command.js';

const DELETED = /DELETED/i;

function markUnselectable({ responses }: Entry): void {
  responses[0] = responses[0]?.replace(/\((?=(\))?)/, (_, isEmpty) => `(\\Noselect${isEmpty ? '' : ' '}`) ?? '';
}

/**
 * Emulates LIST-STATUS (RFC 5819 section 2). It also replaces the server's own if an item of status-deleted.ts is
 * requested.
 */
export const listStatus: Extension = {
  advertises: (server) => (offers(server, 'IMAP4REV1') ? ['LIST-STATUS'] : []),

  mayServe: (name, line, server) =>
    name === 'LIST' &&
    offers(server, 'IMAP4REV1', 'IMAP4REV2') &&
    mayHave(line, offers(server, 'LIST-STATUS') ? DELETED : /STATUS/i),

  serve(command, server) {
    const request = parseList(command, server);
    const items = request.returns.get('STATUS');
    if (items === undefined || (offers(server.capabilities, 'LIST-STATUS') && !DELETED.test(items))) return undefined;
    return emulateReturnOption(request, 'STATUS', server, markUnselectable);
  },
};
