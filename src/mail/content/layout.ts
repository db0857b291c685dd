import type { BodyPart } from '../../imap/responses/body-structure.js';
import { filenameOf } from './file-names.js';

interface Shown {
  /** The parts that make up the body, in order: plain where there is a choice. */
  text: BodyPart[];
  /** The same, with HTML where there is a choice. */
  html: BodyPart[];
}

/** Which parts of a message are its body, and which are attached to it. */
export interface Layout extends Shown {
  attachments: BodyPart[];
}

const NOTHING: Shown = { text: [], html: [] };

export const isHtml = ({ type }: BodyPart): boolean => type === 'text/html';

const isMultipart = ({ type }: BodyPart): boolean => type.startsWith('multipart/');

export const bareId = (contentId: string): string => contentId.trim().replace(/^<|>$/g, '');

/** The leaf parts. An attached message counts as one leaf. */
export const leavesOf = (part: BodyPart): BodyPart[] => (isMultipart(part) ? part.children.flatMap(leavesOf) : [part]);

/** At every depth, those of attached messages too. */
export const countParts = ({ children }: BodyPart): number => children.reduce((sum, each) => sum + countParts(each), 1);

export function findPart(structure: BodyPart, number: string): BodyPart | undefined {
  if (structure.part === number) return structure;
  for (const child of structure.children) {
    const found = findPart(child, number);
    if (found) return found;
  }
  return undefined;
}

type Test = (part: BodyPart) => boolean;

export const isText: Test = ({ type, disposition }) =>
  /^text\/(?:plain|html)$/.test(type) && disposition?.type !== 'attachment';
const hasParts = ({ text }: Shown): boolean => text.length > 0;

/** The root is the part that `start` names, or else the first (RFC 2387 §3.2). Senders do not all keep to that order. */
function rootsOf({ children, parameters }: BodyPart): BodyPart[] {
  const [start, rootType] = [bareId(parameters.get('start') ?? ''), parameters.get('type')?.toLowerCase()];
  const named = children.find(({ contentId }) => contentId && bareId(contentId) === start);
  const typed = children.find((child) => child.type === rootType || isMultipart(child));
  return [...new Set([named, typed, ...children])].flatMap((child) => child ?? []);
}

/** `isFile` is not asked of an alternative or a root, which is a form of the body whatever its name. */
function shownOf(part: BodyPart, isUsable: Test, isFile: Test, isForm = false): Shown {
  if (!isMultipart(part)) return isUsable(part) && (isForm || !isFile(part)) ? { text: [part], html: [part] } : NOTHING;
  const [isRelated, isAlternative] = [part.type === 'multipart/related', part.type === 'multipart/alternative'];
  const options = (isRelated ? rootsOf(part) : part.children)
    .map((child) => shownOf(child, isUsable, isFile, isRelated || isAlternative))
    .filter(hasParts);
  if (isRelated) return options[0] ?? NOTHING;
  if (!isAlternative) return { text: options.flatMap(({ text }) => text), html: options.flatMap(({ html }) => html) };
  // The preferred alternative comes last (RFC 2046 §5.1.4).
  const plain = options.findLast(({ text }) => !text.some(isHtml)) ?? options.at(-1) ?? NOTHING;
  return { text: plain.text, html: (options.findLast(({ html }) => html.some(isHtml)) ?? plain).html };
}

/**
 * `blank` has the parts that were read and found to show nothing. They are passed over where the message has other
 * text. The attachments do not depend on them, so that a listing, which reads no content, gives the same ones.
 */
export function layoutOf(structure: BodyPart, blank?: ReadonlySet<BodyPart>): Layout {
  const leaves = leavesOf(structure);
  // Text with a file name is an attachment. It is shown as well if it comes first and is inline, or is the only text.
  const isFile: Test = (leaf) =>
    filenameOf(leaf) !== null && !(leaf === leaves[0] && leaf.disposition?.type === 'inline');
  function choose(isUsable: Test): Shown | undefined {
    const shown = shownOf(structure, isUsable, isFile);
    return hasParts(shown) ? shown : [shownOf(structure, isUsable, () => false)].find(hasParts);
  }
  const shown = choose(isText) ?? NOTHING;
  const bodies = new Set([...shown.text, ...shown.html]);
  const isAttached: Test = (leaf) =>
    filenameOf(leaf) !== null || !(bodies.has(leaf) || (isText(leaf) && leaf.size === 0));
  const withContent = blank?.size ? choose((leaf) => isText(leaf) && !blank.has(leaf)) : undefined;
  return { ...(withContent ?? shown), attachments: leaves.filter(isAttached) };
}
