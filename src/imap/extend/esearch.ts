import { offers } from '../capabilities.js';
import type { Extension } from './extension.js';
import { isSearch, parseSearch, serveSearch } from './search-command.js';

/** Emulates ESEARCH (RFC 4731) and ESORT (RFC 5267). */
export const esearch: Extension = {
  advertises: (server) =>
    offers(server, 'IMAP4REV1') ? ['ESEARCH', ...(offers(server, 'SORT') ? ['ESORT'] : [])] : [],

  mayServe: (name, line, server) =>
    isSearch(name) &&
    /^RETURN/i.test(line) &&
    offers(server, 'IMAP4REV1') &&
    !offers(server, name.endsWith('SORT') ? 'ESORT' : 'ESEARCH'),

  serve: (command, server) => serveSearch(parseSearch(command, server), server),
};
