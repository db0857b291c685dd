import Type, { type TProperties } from 'typebox';
import { MAX_UID } from '../../imap/wire/uid-set.js';
import { nullable, only, problems, text } from '../http/schemas.js';

const mailbox = text('INBOX', 'The full name, percent-encoded as one segment, or `b64:` and the name in base64url.');

export const MailboxParams = Type.Object({ mailbox });
export const MessageParams = Type.Object({
  mailbox,
  uid: Type.Integer({ minimum: 1, maximum: MAX_UID, examples: [1] }),
});

export const mailboxQuery = <Properties extends TProperties>(properties: Properties) =>
  only({
    ...properties,
    uidvalidity: Type.Optional(Type.Integer({ description: 'The expected UIDVALIDITY. A mismatch is 409.' })),
  });

export const BY_NUMBER = {
  by: Type.Optional(
    Type.Enum(['number'], { description: 'On IMAP2bis, which has no UIDs: `uid` is a message number.' }),
  ),
};
export const WRITE_HEADERS = Type.Object({
  'Idempotency-Key': Type.Optional(
    Type.String({ description: 'For 24 hours, a retry with the same key gets the first answer and changes nothing.' }),
  ),
});
export const CONDITIONAL_WRITE_HEADERS = Type.Object({
  ...WRITE_HEADERS.properties,
  'If-Match': Type.Optional(Type.String({ description: 'An ETag of the message or its flags. Needs CONDSTORE.' })),
});

export const Flags = Type.Array(Type.String(), { examples: [['\\Seen', '$Forwarded']] });

export const UidList = Type.Array(Type.Integer(), { examples: [[1, 2, 5]] });

export const Modseq = nullable(
  Type.String({ pattern: '^\\d+$', examples: ['4012'] }),
  'In decimal. Null without CONDSTORE.',
);

/** The error responses of any route that calls the mail server, plus the statuses in `more`. */
export const mailProblems = (...more: number[]) => problems(400, 401, 403, 429, 501, 502, 503, 504, ...more);

export const mailboxProblems = (...more: number[]) => mailProblems(404, 409, ...more);
/** 410 and 422 are about `Idempotency-Key`. */
export const writeProblems = (...more: number[]) => mailboxProblems(410, 422, ...more);
