export {
  type AccountMirror,
  type AccountSyncOptions,
  accountChanges,
  type ChangesPage,
  type MailboxMirror,
  type SyncedAccount,
  syncAccount,
} from '../account-sync.js';
export { type Mirror, type Synced, type SyncOptions, sync } from '../sync.js';
export { uidRanges } from '../uid-set.js';
