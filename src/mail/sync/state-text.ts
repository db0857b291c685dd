import { deflateRawSync, inflateRawSync } from 'node:zlib';
import Type from 'typebox';
import { GatewayError } from '../../common/errors.js';
import { MAX_UID } from '../../imap/wire/uid-set.js';

// What the sync state of a mailbox and that of an account have in common as text: a version, a letter for the form, and
// JSON in base64url. See docs/formats.md.

const VERSION = '1';
const DEFLATED_FORMS = new Set(['a', 'z']);

/** With the rest of a URL, a state must pass proxies that allow 8 KiB. */
export const MAX_STATE_LENGTH = 4000;

export const Count = Type.Integer({ minimum: 0, maximum: MAX_UID + 1 });
export const UidValidity = Type.Integer({ minimum: 0, maximum: MAX_UID });
export const UidNext = Type.Integer({ minimum: 1, maximum: MAX_UID + 1 });

export const stateExpired = (why: string) => new GatewayError('state_expired', `${why} Begin again with since=0.`);

/** `0` is the state of a client that holds nothing. */
export const isInitialState = (text: string): boolean => text.trim() === '0';

/** A mailbox's state is `j`, plain, or `z`, deflated. An account's is `a`, deflated. */
export function packState(form: 'j' | 'z' | 'a', json: string): string {
  const bytes = DEFLATED_FORMS.has(form) ? deflateRawSync(json) : Buffer.from(json);
  return `${VERSION}.${form}${bytes.toString('base64url')}`;
}

/** Undefined if the text is malformed, or has none of these `forms`. The caller checks the fields. */
export function unpackState(text: string, forms: string[], maxJsonBytes: number): unknown {
  const [, version, form = '', packed = ''] = /^"?(\d+)\.([\w-])([\w-]*)"?$/.exec(text.trim()) ?? [];
  if (version && version !== VERSION) throw stateExpired('This state is from a newer release of the gateway.');
  if (!forms.includes(form)) return undefined;
  try {
    const bytes = Buffer.from(packed, 'base64url');
    return JSON.parse(`${DEFLATED_FORMS.has(form) ? inflateRawSync(bytes, { maxOutputLength: maxJsonBytes }) : bytes}`);
  } catch {
    return undefined;
  }
}
