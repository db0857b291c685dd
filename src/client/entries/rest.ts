export type {
  AccountChanges,
  Address,
  Attachment,
  CalendarEvent,
  ChangedMailbox,
  Changes,
  Conversation,
  Imported,
  LocatedSummary,
  Mailbox,
  MailboxFailure,
  Message,
  Operations,
  Part,
  Problem,
  Quota,
  Subscription,
  Summary,
  Thread,
} from '../api.generated.js';
export { download, exportMbox, importMbox, type MboxExport, type MboxImport, stream } from '../content.js';
export { type ErrorCode, LemonadeError } from '../errors.js';
export { createGateway, type Gateway, type GatewayOptions, type MadeRequest } from '../http/gateway.js';
export {
  type AccountListOptions,
  accountMessages,
  accountPages,
  conversationPages,
  conversations,
  MailboxesError,
  messages,
  pages,
  threads,
} from '../lists.js';
export { type AnswerOf, type CallOptions, call, hrefOf, type RequestOf } from '../rest.js';
export { type Login, logIn, logOut, oauthUrl } from '../session.js';
