import { offers } from '../capabilities.js';
import type { Extension } from './extension.js';
import { isSearch, parseSearch, serveSearch } from './search-command.js';

/** Emulates PARTIAL for SEARCH and SORT (RFC 9394): the paging of RFC 5267 without its updates. */
export const partial: Extension = {
  advertises: (server) => (offers(server, 'IMAP4REV1', 'IMAP4REV2') ? ['PARTIAL'] : []),

  mayServe: (name, line, server) =>
    isSearch(name) &&
    /PARTIAL|^RETURN.*CONTEXT/i.test(line) &&
    offers(server, 'IMAP4REV1', 'IMAP4REV2') &&
    !offers(server, 'PARTIAL'),

  serve(command, server) {
    const search = parseSearch(command, server);
    const range = search.returns?.get('PARTIAL');
    const isNative = offers(server.capabilities, command.name.endsWith('SORT') ? 'CONTEXT=SORT' : 'CONTEXT=SEARCH');
    const isAsked = range !== undefined || search.returns?.has('CONTEXT');
    return isAsked && (!isNative || range?.startsWith('-')) ? serveSearch(search, server) : undefined;
  },
};
