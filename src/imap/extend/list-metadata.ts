import { type Capabilities, offers } from '../capabilities.js';
import { type Extension, mayHave } from './extension.js';
import { emulateReturnOption, parseList } from './list-command.js';

const isNeeded = (server: Capabilities): boolean => offers(server, 'METADATA') && !offers(server, 'LIST-METADATA');

/** Emulates LIST-METADATA (RFC 9590) with one GETMETADATA per mailbox. */
export const listMetadata: Extension = {
  advertises: (server) => (isNeeded(server) ? ['LIST-METADATA'] : []),

  mayServe: (name, line, server) =>
    name === 'LIST' && offers(server, 'METADATA') && mayHave(line, isNeeded(server) ? /METADATA/i : /DELETED/i),

  serve(command, server) {
    const request = parseList(command, server);
    return request.returns.has('METADATA') ? emulateReturnOption(request, 'METADATA', server) : undefined;
  },
};
