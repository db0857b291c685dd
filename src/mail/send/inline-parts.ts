import { randomUUID } from 'node:crypto';
import { type GivenAttachment, usableContentId } from './attachment.js';
import type { StoredPlace } from './outgoing.js';

const keyOf = ({ ref, uid, part }: StoredPlace): string => `${uid} ${part} ${ref.name}`;

export const isPartOf = (place: StoredPlace, message: StoredPlace): boolean =>
  keyOf({ ...place, part: '' }) === keyOf(message);

/** A message's attachments, while its HTML is made to refer to stored parts by `cid:`. */
export class AttachmentList {
  readonly all: GivenAttachment[];
  readonly #stored = new Map<string, GivenAttachment>();

  constructor(given: GivenAttachment[]) {
    this.all = given.map((each) => ({ ...each }));
    for (const each of this.all) if ('place' in each) this.#stored.set(keyOf(each.place), each);
  }

  has(place: StoredPlace): boolean {
    return this.#stored.has(keyOf(place));
  }

  /** Adds a stored part, unless the list has it. */
  add(part: GivenAttachment & { place: StoredPlace }): GivenAttachment {
    const known = this.#stored.get(keyOf(part.place));
    if (known) return known;
    this.#stored.set(keyOf(part.place), part);
    this.all.push(part);
    return part;
  }

  /** Adds a stored part as inline, and returns its URL (RFC 2392), which is safe in any attribute and in CSS. */
  embed(part: GivenAttachment & { place: StoredPlace }): string {
    const attachment = this.add(part);
    const id = usableContentId(attachment.contentId) ?? `${randomUUID()}@inline.invalid`;
    Object.assign(attachment, { contentId: id, inline: true });
    return `cid:${id.replace(/["#%&'()?\\`]/g, (special) => `%${special.charCodeAt(0).toString(16)}`)}`;
  }
}
