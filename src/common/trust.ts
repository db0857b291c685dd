import { existsSync, readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext, type SecureContextOptions } from 'node:tls';
import { sha256Text } from './sha256.js';

const SYSTEM_BUNDLES = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/cert.pem'];
const MAX_CACHED = 8;

const cache = new Map<string, SecureContext>();

function roots(): string[] {
  const files = new Set([SYSTEM_BUNDLES.find(existsSync), process.env.NODE_EXTRA_CA_CERTS]);
  const bundles = [...files].flatMap((path) => (path && existsSync(path) ? [readFileSync(path, 'utf8')] : []));
  const bundled = bundles.join('').replace(/\s/g, '');
  return [...rootCertificates.filter((root) => !bundled.includes(root.replace(/\s/g, ''))), ...bundles];
}

/**
 * TLS 1.2 or later, trusting Node's roots, the system's, NODE_EXTRA_CA_CERTS and `moreCertificates`. Reading them
 * stalls the process for up to 100 ms, so call this before serving. Callers with the same needs share the result.
 */
export function createTrust(moreCertificates: string | undefined, more: SecureContextOptions = {}): SecureContext {
  const options: SecureContextOptions = { minVersion: 'TLSv1.2', ...more };
  const key = sha256Text(JSON.stringify([moreCertificates, options]));
  const context =
    cache.get(key) ??
    createSecureContext({ ca: [...roots(), ...(moreCertificates ? [moreCertificates] : [])], ...options });
  cache.delete(key);
  cache.set(key, context);
  for (const unused of [...cache.keys()].slice(0, -MAX_CACHED)) cache.delete(unused);
  return context;
}
