import { type BodyPart, readBodyStructure } from '../../imap/responses/body-structure.js';
import { type Envelope, envelopeOfHeader, readEnvelope } from '../../imap/responses/envelope.js';
import { type FetchedItems, flagsOf, modseqOf } from '../../imap/responses/fetch.js';
import { asBytes, asSize, type Size } from '../../imap/responses/values.js';
import type { ByteString } from '../../imap/wire/scanner.js';
import { toIsoTime } from '../../mime/dates.js';
import type { Body } from '../content/body.js';
import type { OpenMailbox, PinnedRef } from '../open-mailbox.js';
import type { IdentifierName, Identifiers } from './identifiers.js';

export interface Summary extends Envelope {
  uid: number;
  flags: string[];
  size: Size | null;
  modseq: string | null;
  receivedAt: string | null;
  /** The server could not give all that was asked for. */
  unreadable?: true;
}

/** How much is fetched of each message. Each level includes the previous one. */
export type Level = 'flags' | 'envelope' | 'structure' | 'preview';

export interface WantedBodies {
  urlOfPart(ref: PinnedRef, uid: number, part: string): string;
  only?: 'text' | 'html';
}

interface DetailParts {
  level: Level;
  identifiers: readonly IdentifierName[];
  /** `sources` must have sequence numbers, even if the server gives none. */
  isNumbered?: boolean;
  /** Only `inBatches` reads bodies. They need the level `structure` or above. */
  bodies?: WantedBodies;
}

/** A level, alone or with what can be added to any. */
export type Detail = Level | DetailParts;

export const partsOf = (detail: Detail): DetailParts =>
  typeof detail === 'string' ? { level: detail, identifiers: [] } : detail;

export interface ListedMessage {
  ref: PinnedRef;
  summary: Summary;
  structure?: BodyPart;
  preview?: string;
  /** If it was wanted, it is missing only where it could not be read. */
  body?: Body;
  identifiers?: Identifiers;
  /** The server's own FETCH responses. */
  sources: ByteString[];
}

/** The items that a server most often fails on come last, so that the others still arrive. */
export function summaryItems({ highestModseq }: OpenMailbox, detail: Level): string {
  const flags = highestModseq === null ? 'FLAGS' : 'FLAGS MODSEQ';
  if (detail === 'flags') return flags;
  return `${flags} RFC822.SIZE INTERNALDATE ENVELOPE${detail === 'envelope' ? '' : ' BODYSTRUCTURE'}`;
}

/** The name under which `rereadEnvelopes` puts header fields among a message's items. */
export const ENVELOPE_HEADER = 'ENVELOPE.HEADER';

export function toListed(ref: PinnedRef, uid: number, items: FetchedItems, detail: Level): ListedMessage {
  const [envelope, structure] = [items.get('ENVELOPE'), items.get('BODYSTRUCTURE')];
  const header = envelope ? null : asBytes(items.get(ENVELOPE_HEADER));
  // Named one by one, as a spread takes several times as long.
  const { date, subject, from, to, cc, bcc, replyTo, messageId, inReplyTo } =
    header === null ? readEnvelope(envelope) : envelopeOfHeader(header);
  const summary: Summary = {
    uid,
    flags: flagsOf(items),
    size: asSize(items.get('RFC822.SIZE')),
    modseq: modseqOf(items),
    receivedAt: toIsoTime(asBytes(items.get('INTERNALDATE')) ?? ''),
    date,
    subject,
    from,
    to,
    cc,
    bcc,
    replyTo,
    messageId,
    inReplyTo,
  };
  if ((!envelope && header === null) || (detail !== 'envelope' && !structure)) summary.unreadable = true;
  return { ref, summary, structure: structure ? readBodyStructure(structure) : undefined, sources: items.sources };
}

/** Reduces a message to what the caller keeps. It runs as each one arrives, so whole batches are never held. */
export type Projection<Item> = (message: ListedMessage) => Item;
