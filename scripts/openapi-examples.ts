import { problemJson, STATUS_OF_ERROR } from '../src/bindings/http/problem.js';
import { type ErrorCode, GatewayError } from '../src/common/errors.js';

interface Schema {
  type?: string;
  format?: string;
  examples?: unknown[];
  example?: unknown;
  enum?: unknown[];
  anyOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
}

interface Described {
  required?: boolean;
  content?: Record<string, { schema: Schema; example?: unknown; examples?: unknown }>;
}

export interface Operation {
  requestBody?: Described;
  responses: Record<string, Described>;
}

const DETAILS: Record<ErrorCode, string> = {
  invalid_request: 'The parameter "limt" is unknown.',
  incomplete_upload: 'The upload was cut short.',
  not_logged_in: 'Log in first.',
  login_failed: 'The mail server refused the login: Authentication failed.',
  session_ended: 'The session is unknown, has expired or was logged out.',
  token_refused: 'The mail server has refused the access token. PATCH /session takes a fresh one.',
  https_required: 'Credentials are not taken over plain HTTP from this address.',
  message_refused: 'The mail server refused every recipient.',
  origin_not_allowed: "This Origin is neither the gateway's own nor listed in the origins setting.",
  not_allowed: 'The mailbox is read-only.',
  not_found: 'There is nothing at this URL.',
  mailbox_not_found: 'There is no mailbox named "Archve".',
  message_not_found: 'The mailbox has no message with the UID 7.',
  part_not_found: 'The message has no part 3.',
  upload_not_found:
    'The upload q3Zk is unknown, has expired, was deleted or was lost with its node. Upload the file again.',
  thread_not_found: 'No conversation in "INBOX", "Archive", "Sent" has this id. Name any other mailbox in mailbox.',
  method_not_allowed: 'This URL takes GET, not POST.',
  not_acceptable: 'Accept must allow one of: message/rfc822, application/json.',
  client_timeout: 'The upload stalled (client-timeout is 2 min).',
  conflict: 'This name only holds other mailboxes. Delete those first.',
  mailbox_exists: 'There is already a mailbox named "Archive".',
  mailbox_not_empty: 'The mailbox holds mail (total 3). To delete that too, add force=true.',
  uidvalidity_changed: "The mailbox's UIDVALIDITY is now 101, not 100.",
  mailbox_closed: 'The connection was lost and is logged in again. Nothing ran.',
  upload_unfinished: 'The upload q3Zk is not complete. HEAD tells where to continue it.',
  state_expired: 'The UIDs of the mailbox have changed. Begin again with since=0.',
  outcome_unknown: 'This request may have run before, and its answer is no longer held. It was not run again.',
  key_reused: 'This Idempotency-Key was used for another request.',
  owner_unavailable: 'The node that holds this tunnel cannot be reached. Nothing ran.',
  precondition_failed: 'The flags have changed since that ETag was given.',
  too_big: 'The request body is too big (max-json-body is 1 MiB).',
  unsupported_media_type: 'The Content-Type must be application/json.',
  not_convertible: 'A part of type application/pdf cannot become image/png.',
  range_not_satisfiable: 'The Range holds none of the 1024 bytes that there are.',
  tunnel_busy: 'A persistent request is using this tunnel.',
  upgrade_required: 'This URL is a WebSocket.',
  too_many_requests: "All of the account's connections are busy (max-queued-requests is 1000).",
  too_many_failed_logins: 'Too many logins failed in a minute (max-user-failures is 10).',
  internal_error: 'The gateway failed unexpectedly.',
  not_supported: 'A conditional change needs CONDSTORE, which this mailbox lacks.',
  upstream_unreachable: 'The mail server cannot be reached: connect ECONNREFUSED.',
  upstream_untrusted: "The mail server's certificate is not trusted: certificate has expired.",
  upstream_closed: 'The mail server ended the connection: Server shutting down.',
  upstream_protocol_error: 'The mail server broke the IMAP protocol: the line is not an IMAP response.',
  upstream_refused: 'The mail server refused: Internal error occurred.',
  upstream_busy: 'The mail server cannot serve this now: Too many connections.',
  upstream_timeout: 'The mail server did not answer in time (command-timeout is 1 min).',
  directory_unavailable: 'Redis is unavailable.',
  overloaded: 'This node has no memory to spare (max-memory is 186 MiB).',
  too_many_sessions: 'This node is full (max-sessions is 20000).',
  shutting_down: 'The gateway is shutting down.',
  over_quota: 'The mail server refused: Quota exceeded.',
};

const CODES = Object.keys(DETAILS) as ErrorCode[];

/** One for each error code, for `components.examples`. */
export const PROBLEM_EXAMPLES = Object.fromEntries(
  CODES.map((code) => [code, { value: JSON.parse(problemJson(new GatewayError(code, DETAILS[code]))) }]),
);

/** Put together from the examples of its fields. Optional fields are left out, unless there are no others. */
function exampleOf(schema: Schema): unknown {
  const given = schema.examples?.[0] ?? schema.example ?? schema.enum?.[0];
  if (given !== undefined) return given;
  if (schema.anyOf?.[0]) return exampleOf(schema.anyOf[0]);
  if (schema.items) return [exampleOf(schema.items)];
  if (schema.type === 'boolean') return false;
  if (!schema.properties) throw new Error(`A schema has no example: ${JSON.stringify(schema)}`);
  const fields = Object.entries(schema.properties);
  const shown = schema.required ? fields.filter(([name]) => schema.required?.includes(name)) : fields.slice(0, 1);
  return Object.fromEntries(shown.map(([name, field]) => [name, exampleOf(field)]));
}

/** Gives every JSON body of an operation an example, and every error status one for each of its codes. */
export function addExamples({ requestBody, responses }: Operation): void {
  for (const [status, { content = {} }] of Object.entries({ ...responses, request: requestBody ?? {} })) {
    for (const [type, body] of Object.entries(content)) {
      if (type === 'application/problem+json') {
        const codes = CODES.filter((code) => `${STATUS_OF_ERROR[code]}` === status);
        body.examples = Object.fromEntries(codes.map((code) => [code, { $ref: `#/components/examples/${code}` }]));
      } else if (type.endsWith('json') && !body.examples) body.example ??= exampleOf(body.schema);
    }
  }
}
