import { invalidRequest } from '../../common/errors.js';
import { limitError } from '../../config/limit-error.js';
import type { Limits } from '../../config/settings.js';
import type { Draft } from '../../mail/send/compose.js';
import { AttachmentList, isPartOf } from '../../mail/send/inline-parts.js';
import type { StoredPlace } from '../../mail/send/outgoing.js';
import { replaceUrls } from '../../mime/html/references.js';

const PART_URL = /\/mail\/[^/]+\/\d+\/body\/\d/;

/**
 * Turns the gateway's URLs in `html` back into `cid:`. Only a part that the request names, or one of the original, is
 * sent: quoted HTML comes from a stranger, who could else have any of the user's mail attached to the reply.
 */
export function withContentIds(draft: Draft, limits: Limits, placeOf: (url: string) => StoredPlace | undefined): Draft {
  if (!draft.html?.includes('/body/')) return draft;
  const attachments = new AttachmentList(draft.attachments);
  const original = (draft.reply ?? draft.forward)?.place;
  const html = replaceUrls(draft.html, (url, isLink) => {
    const place = PART_URL.test(url) ? placeOf(url) : undefined;
    if (!place) return undefined;
    // A whole URL as a link is meant for a reader who can open it.
    const isRelative = !/^(?:https?:)?\/\//i.test(url);
    if (isLink && !isRelative) return undefined;
    if (attachments.all.length > limits.maxAttachments) {
      throw limitError('too_big', 'The message has too many attachments', limits, 'maxAttachments');
    }
    if (attachments.has(place) || (original && isPartOf(place, original))) return attachments.embed({ place });
    if (isLink || !isRelative) return undefined;
    throw invalidRequest(`html shows ${url.slice(0, 200)}, which no recipient can load. Add it to attachments.`);
  });
  return { ...draft, html, attachments: attachments.all };
}
