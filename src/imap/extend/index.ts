import { esearch } from './esearch.js';
import type { Extension } from './extension.js';
import { imap2bisList } from './imap2bis-list.js';
import { listExtended } from './list-extended.js';
import { listMetadata } from './list-metadata.js';
import { listStatus } from './list-status.js';
import { partial } from './partial.js';
import { partialFetch } from './partial-fetch.js';
import { searchRes } from './searchres.js';
import { statusDeleted } from './status-deleted.js';
import { unselect } from './unselect.js';

/** Each extension may use the ones after it. INPROGRESS has no command, so the tunnel emulates it separately. */
export const createExtensions = (): Extension[] => [
  listMetadata,
  listStatus,
  listExtended,
  imap2bisList,
  statusDeleted,
  partialFetch,
  searchRes(),
  partial,
  esearch,
  unselect,
];
