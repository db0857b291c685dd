import { GatewayError, hasCode } from '../common/errors.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';
import type { Endpoint } from './endpoint.js';
import { ResumptionFailed } from './tls-policy.js';

/** Applies the connect time-out to dialling, TLS and the greeting. `open` must stop when its signal fires. */
export async function withConnectTimeout<Opened>(
  { protocol, address }: Endpoint,
  limits: Limits,
  open: (signal: AbortSignal) => Promise<Opened>,
): Promise<Opened> {
  const deadline = new AbortController();
  const late = limitError('upstream_timeout', 'The mail server did not greet in time', limits, 'connectTimeout');
  const advice = address.security === 'starttls' ? ` If this port has implicit TLS, write ${protocol}s://.` : '';
  const expire = () => deadline.abort(new GatewayError(late.code, late.message + advice, late.facts));
  const timer = setTimeout(expire, limits.connectTimeout);
  try {
    return await open(deadline.signal).catch((error) =>
      error instanceof ResumptionFailed ? open(deadline.signal) : Promise.reject(error),
    );
  } catch (error) {
    if (!hasCode(error, 'upstream_protocol_error')) throw error;
    throw new GatewayError(error.code, `${error.message} Check that this is its ${protocol.toUpperCase()} port.`);
  } finally {
    clearTimeout(timer);
  }
}

export function starttlsRefused({ protocol }: Endpoint, reason: string): GatewayError {
  const advice = `Turn it on there, or use the port with implicit TLS and ${protocol}s://.`;
  return new GatewayError('upstream_untrusted', `The mail server refused STARTTLS (${reason}). ${advice}`);
}
