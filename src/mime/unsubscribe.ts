export interface Unsubscribe {
  urls: string[];
  oneClick: boolean;
}

const MAX_URLS = 20;
const MAX_FIELD_LENGTH = 32_768;
// Clients make links of these, so no other scheme may pass.
const SAFE_URL = /^(?:https?:\/\/|mailto:)[^\p{Cc}]+$/iu;

/** White space between the brackets is not part of a URL (RFC 2369 section 2). Some senders omit the brackets. */
function urlsIn(field: string): string[] {
  const bracketed = Array.from(field.matchAll(/<([^<>]*)>/g), ([, url = '']) => url.replace(/\s/g, ''));
  return bracketed.length > 0 ? bracketed : field.split(/,?\s+|,(?=https?:|mailto:)/i);
}

/** Reads List-Unsubscribe from decoded headers. One-click (RFC 8058 section 3.1) needs an HTTPS URL. */
export function unsubscribeOf(headers: Record<string, string[]>): Unsubscribe | null {
  const fields = (headers['list-unsubscribe'] ?? []).filter(({ length }) => length <= MAX_FIELD_LENGTH);
  const given = [...new Set(fields.slice(0, MAX_URLS).flatMap(urlsIn))];
  const urls = given.filter((url) => SAFE_URL.test(url) && URL.canParse(url)).slice(0, MAX_URLS);
  if (urls.length === 0) return null;
  const isOffered = (headers['list-unsubscribe-post'] ?? []).some((value) =>
    /^List-Unsubscribe\s*=\s*One-Click$/i.test(value),
  );
  return { urls, oneClick: isOffered && urls.some((url) => /^https:/i.test(url)) };
}
