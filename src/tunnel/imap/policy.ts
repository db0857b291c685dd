import { whyMechanismIsRefused } from '../login-tracker.js';
import type { Exchange } from '../types.js';

const REFUSED_COMMANDS = new Map([
  ['STARTTLS', 'STARTTLS is not available in a tunnel. Use HTTPS.'],
  ['COMPRESS', 'COMPRESS is not available in a tunnel. Use Accept-Encoding.'],
  ['UNAUTHENTICATE', 'UNAUTHENTICATE is not available in a tunnel. Log out, and begin a new session.'],
  ['XCLIENT', 'XCLIENT is not available in a tunnel.'],
]);

// LITERAL- is hidden because the tunnel adds LITERAL+, and RFC 7888 forbids advertising both.
const HIDDEN_CAPABILITY = /^(?:STARTTLS|COMPRESS=.*|UNAUTHENTICATE|LITERAL-)$/i;

export function whyCommandIsRefused(name: string, mode: Exchange['mode']): string | undefined {
  if (name === 'IDLE' && mode === 'in-response') return 'IDLE needs persistent mode or a WebSocket.';
  return REFUSED_COMMANDS.get(name);
}

export function capabilitiesInTunnel(capabilities: string[], mode: Exchange['mode']): string[] {
  const offered = capabilities.filter((capability) => {
    if (/^AUTH=/i.test(capability)) return !whyMechanismIsRefused(capability.slice('AUTH='.length));
    return !HIDDEN_CAPABILITY.test(capability) && !whyCommandIsRefused(capability.toUpperCase(), mode);
  });
  return offered.some((capability) => capability.toUpperCase() === 'LITERAL+') ? offered : [...offered, 'LITERAL+'];
}

/** A server that trusts the gateway takes ID fields such as `x-originating-ip` and `x-forward-…` as facts. */
export const isProxyIdField = (name: string): boolean => /^\s*x[-_]/i.test(name);
