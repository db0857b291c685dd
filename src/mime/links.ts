import { messageIdsIn, splitHeaders } from './headers.js';

/** The ids that tie a message to others, without their brackets. */
export interface Links {
  messageId: string | undefined;
  references: string[];
  /** The oldest first: References, or else the first id of In-Reply-To (RFC 5256 §3). */
  ancestors: string[];
}

export function linksIn(headerBlock: string): Links {
  const fields = splitHeaders(headerBlock);
  const idsIn = (wanted: string) => messageIdsIn(fields.find(([name]) => name === wanted)?.[1] ?? '');
  const [[messageId], references] = [idsIn('message-id'), idsIn('references')];
  return { messageId, references, ancestors: references.length > 0 ? references : idsIn('in-reply-to').slice(0, 1) };
}
