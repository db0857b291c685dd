import type { BodyPart } from '../../imap/responses/body-structure.js';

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

export function filenameOf({ disposition, parameters }: BodyPart): string | null {
  return disposition?.parameters.get('filename') || parameters.get('name') || null;
}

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

// Some mailers send only a line end or two as the plain-text alternative to their HTML.
const mayBeBlank = ({ size }: BodyPart): boolean => size !== null && size <= 4;

/** `isBody` is called for every leaf in a body position, even in an alternative that is not chosen. */
function shownOf(part: BodyPart, isBody: (leaf: BodyPart) => boolean): Shown {
  if (!isMultipart(part)) return isBody(part) ? { text: [part], html: [part] } : NOTHING;
  const { type, children, parameters } = part;
  if (type === 'multipart/related') {
    const start = bareId(parameters.get('start') ?? '');
    const root = children.find(({ contentId }) => contentId && bareId(contentId) === start) ?? children[0];
    return root ? shownOf(root, isBody) : NOTHING;
  }
  const options = children.map((child) => shownOf(child, isBody)).filter(({ text }) => text.length > 0);
  if (type !== 'multipart/alternative') {
    return { text: options.flatMap(({ text }) => text), html: options.flatMap(({ html }) => html) };
  }
  // The preferred alternative comes last (RFC 2046 §5.1.4).
  const plain =
    options.findLast(({ text }) => !text.some(isHtml) && !text.every(mayBeBlank)) ?? options.at(-1) ?? NOTHING;
  return { text: plain.text, html: (options.findLast(({ html }) => html.some(isHtml)) ?? plain).html };
}

export function layoutOf(structure: BodyPart): Layout {
  const isText = (leaf: BodyPart) =>
    /^text\/(?:plain|html)$/.test(leaf.type) && leaf.disposition?.type !== 'attachment';
  const bodies = new Set<BodyPart>();
  const unnamed = shownOf(structure, (leaf) => isText(leaf) && !filenameOf(leaf) && Boolean(bodies.add(leaf)));
  // Text with a file name is an attachment. Where the message has no other text, it is shown as well.
  const shown = unnamed.text.length > 0 ? unnamed : shownOf(structure, isText);
  return { ...shown, attachments: leavesOf(structure).filter((leaf) => !bodies.has(leaf)) };
}
