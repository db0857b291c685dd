import { impliedCode, QUIRKS } from './quirks.js';
import type { StatusResponse } from './wire/parser.js';

/** What the refused command would have done. `login` covers the greeting too. */
export type Occasion = 'login' | 'read' | 'write';

export type Verdict =
  /** The server wants less traffic from this account. */
  | 'throttled'
  /** The server accepted the login, but serves nothing on this connection. */
  | 'not-connected'
  /** It may work later, and other commands may work meanwhile. */
  | 'busy'
  | 'wrong-credentials'
  /** Only its response code, if it has one, says more. */
  | 'other';

const THROTTLES = [QUIRKS.requestThrottled, QUIRKS.serverUnavailable, QUIRKS.bandwidthExceeded, QUIRKS.rateLimitHit];
// RFC 5530 section 3. Google adds WEBALERT.
const CODES_OF_WRONG_CREDENTIALS = [
  'AUTHENTICATIONFAILED',
  'AUTHORIZATIONFAILED',
  'EXPIRED',
  'CONTACTADMIN',
  'WEBALERT',
];
const WRITE =
  /^(?:UID )?(?:APPEND|COPY|MOVE|STORE|EXPUNGE|CREATE|DELETE|RENAME|(?:UN)?SUBSCRIBE|SET|REPLACE|GENURLAUTH)/;

/** `start` is a command from its name on. */
export const isWrite = (start: string): boolean => WRITE.test(start);

/** A refusal's response code, or the one that its text stands for. Empty if it has neither. */
export const codeOf = (response: StatusResponse): string => response.code?.name ?? impliedCode(response.text) ?? '';

function classifyLogin(code: string, text: string, alerts: string[]): Verdict {
  if (code === 'LIMIT' || code === 'SERVERBUG' || QUIRKS.connectionLimit.text.test(text)) return 'busy';
  if (CODES_OF_WRONG_CREDENTIALS.includes(code)) return 'wrong-credentials';
  if (code === 'PRIVACYREQUIRED' || code === 'CORRUPTION' || QUIRKS.loginFault.text.test(text)) return 'other';
  return [text, ...alerts].some((each) => QUIRKS.wrongPassword.text.test(each)) ? 'wrong-credentials' : 'other';
}

/** What a NO, BAD or BYE means. `alerts` are the ALERT texts that came before it. */
export function classify(response: StatusResponse, occasion: Occasion, alerts: string[] = []): Verdict {
  const [code, { text }] = [codeOf(response), response];
  if (code === 'THROTTLED' || THROTTLES.some((quirk) => quirk.text.test(text))) return 'throttled';
  if (QUIRKS.notConnected.text.test(text)) return 'not-connected';
  if (code === 'INUSE' || code === 'UNAVAILABLE') return 'busy';
  // A read stores nothing, so the limit or quota that it met is one on traffic.
  if (code === 'OVERQUOTA' ? occasion !== 'write' : code === 'LIMIT' && occasion === 'read') return 'throttled';
  return occasion === 'login' ? classifyLogin(code, text, alerts) : 'other';
}

/** Whether a login was refused for a reason that says nothing about the credentials. */
export const isTemporaryRefusal = (response: StatusResponse): boolean =>
  !['wrong-credentials', 'other'].includes(classify(response, 'login'));

/** How many milliseconds the server asks its client to wait. */
export function suggestedPause({ text }: StatusResponse): number | undefined {
  const [, milliseconds] = QUIRKS.requestThrottled.text.exec(text) ?? [];
  return milliseconds === undefined ? undefined : Number(milliseconds);
}
