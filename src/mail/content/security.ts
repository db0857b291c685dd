import type { BodyPart } from '../../imap/responses/body-structure.js';

type Scheme = 'smime' | 'pgp';

/** What a message claims to be. No signature is verified. */
export interface Security {
  signed: Scheme | null;
  encrypted: Scheme | null;
}

function schemeOf({ parameters, children }: BodyPart): Scheme | null {
  const types = [parameters.get('protocol'), ...children.map(({ type }) => type)];
  const [, name] = /application\/(?:x-)?(pgp|pkcs7)-/i.exec(parameters.get('protocol') ?? types.join(' ')) ?? [];
  if (!name) return null;
  return name.toLowerCase() === 'pgp' ? 'pgp' : 'smime';
}

/** Follows the first parts alone: a mailing list may wrap the body, but a signed attachment says nothing of it. */
export function securityOfStructure(part: BodyPart | undefined): Partial<Security> {
  if (!part) return {};
  const inner = part.type.startsWith('multipart/') ? securityOfStructure(part.children[0]) : {};
  // RFC 1847 §2, and RFC 8551 §3.2.2.
  if (part.type === 'multipart/signed') return { ...inner, signed: schemeOf(part) };
  if (part.type === 'multipart/encrypted') return { encrypted: schemeOf(part) };
  const smimeType = part.type.endsWith('pkcs7-mime') ? part.parameters.get('smime-type')?.toLowerCase() : undefined;
  if (smimeType === 'signed-data') return { signed: 'smime' };
  return smimeType?.endsWith('enveloped-data') ? { encrypted: 'smime' } : inner;
}

/** Adds inline PGP, for a text that begins with its armour. */
export function securityOf(found: Partial<Security>, text = ''): Security | null {
  const [, armour] = /^\s*-----BEGIN PGP (SIGNED MESSAGE|MESSAGE)-----/.exec(text) ?? [];
  const signed = found.signed ?? (armour === 'SIGNED MESSAGE' ? 'pgp' : null);
  const encrypted = found.encrypted ?? (armour === 'MESSAGE' ? 'pgp' : null);
  return signed || encrypted ? { signed, encrypted } : null;
}
