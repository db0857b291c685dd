import { accountStates } from './account-state.js';
import { CONTAINER_TARGETS } from './containers.js';
import { draftHeaders } from './drafts.js';
import { IMAP_TARGETS } from './imap.js';
import { jsonSyntax } from './json.js';
import { mbox } from './mbox.js';
import { MIME_TARGETS } from './mime.js';
import type { Target } from './mutate.js';
import { idTokens } from './oauth.js';
import { PROXY_TARGETS } from './proxy.js';
import { PUSH_TARGETS } from './push.js';
import { REPORT_TARGETS } from './reports.js';
import { SEARCH_TARGETS } from './search.js';
import { SENDING_TARGETS } from './sending.js';
import { SMTP_TARGETS } from './smtp.js';
import { SOAP_TARGETS } from './soap.js';
import { threadCursors } from './threads.js';
import { uploadMetadata } from './uploads.js';

export const TARGETS: Record<string, Target> = {
  ...IMAP_TARGETS,
  ...SMTP_TARGETS,
  ...SEARCH_TARGETS,
  ...SENDING_TARGETS,
  ...MIME_TARGETS,
  threadCursors,
  ...CONTAINER_TARGETS,
  ...SOAP_TARGETS,
  ...REPORT_TARGETS,
  ...PUSH_TARGETS,
  ...PROXY_TARGETS,
  draftHeaders,
  mbox,
  jsonSyntax,
  idTokens,
  uploadMetadata,
  accountStates,
};
