import type { BodyPart } from '../../imap/responses/body-structure.js';
import type { Texts } from './body.js';
import { type Layout, layoutOf } from './layout.js';
import { isBlank } from './text.js';

/** How often the body is chosen at most, each time without the parts that were found blank. */
export const MAX_CHOICES = 3;

/** Fetches the body, and chooses it again if some of it is blank, as the plain form of HTML mail often is. */
export async function fetchBody(
  structure: BodyPart | undefined,
  first: Layout,
  fetchTexts: (layout: Layout) => Promise<Texts>,
): Promise<{ layout: Layout; body: Texts }> {
  let [layout, body] = [first, await fetchTexts(first)];
  const blank = new Set<BodyPart>();
  for (let choices = 1; structure && choices < MAX_CHOICES; choices++) {
    const found = [...body.texts].filter(([part, source]) => !blank.has(part) && isBlank(part, source));
    if (found.length === 0) break;
    for (const [part] of found) blank.add(part);
    layout = layoutOf(structure, blank);
    if ([...layout.text, ...layout.html].some((part) => !body.texts.has(part))) body = await fetchTexts(layout);
  }
  return { layout, body };
}
