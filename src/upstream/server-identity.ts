import { checkServerIdentity, type PeerCertificate } from 'node:tls';

const RULES_OUT_COMMON_NAME = /^(?:DNS|URI|othername:SRVName):/i;

/** `*` may only be the whole left-most label (RFC 7817 section 3, rule 5). */
export const hasPartialWildcard = (name: string): boolean => name.replace(/^(?:DNS:|CN=)?\*\./, '').includes('*');

/** Node escapes any comma within a name. */
export const altNamesOf = ({ subjectaltname }: PeerCertificate): string[] => subjectaltname?.split(', ') ?? [];

/** Node's check of the name, less the identifiers that RFC 7817 does not let a mail client use. */
export function checkMailServerIdentity(host: string, certificate: PeerCertificate): Error | undefined {
  const altNames = altNamesOf(certificate);
  // The common name counts only if there is no DNS-ID, SRV-ID or URI-ID (RFC 6125 section 6.4.4).
  const hasAltName = altNames.some((name) => RULES_OUT_COMMON_NAME.test(name));
  const commonNames = hasAltName ? [] : [certificate.subject?.CN ?? []].flat();
  const usable = (names: string[]) => names.filter((name) => !hasPartialWildcard(name));
  return checkServerIdentity(host, {
    ...certificate,
    subjectaltname: usable(altNames.filter((name) => /^(?:DNS|IP Address):/.test(name))).join(', '),
    // Node gives and takes a list for several common names, whatever its types say.
    subject: { ...certificate.subject, CN: usable(commonNames) as unknown as string },
  });
}
