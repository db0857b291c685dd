import { slicesOf } from '../../common/streams.js';
import type { MailboxRef, PinnedRef } from '../open-mailbox.js';

/** A message, or one part of it, in the user's own mail. */
export interface StoredPlace {
  ref: MailboxRef;
  uid: number;
  /** Such as `2.1` or `TEXT`. Empty for the whole message. */
  part: string;
}

export interface PinnedPlace extends StoredPlace {
  ref: PinnedRef;
}

/** Some bytes of a message. They can be read more than once. */
export interface Piece {
  size: number;
  read(): AsyncIterable<Buffer>;
  /** Set if the server already stores exactly these bytes. */
  place?: PinnedPlace;
  isInMemory?: true;
}

/** A message that is ready to be sent. */
export interface Outgoing {
  messageId: string;
  from: string;
  recipients: string[];
  /** A byte string, including the blank line and any Bcc. */
  header: string;
  body: Piece[];
  /** The messages that this one answers or forwards, with the flag to set on each. */
  marks: { place: PinnedPlace; flag: string }[];
}

export const inMemory = (bytes: Buffer): Piece => ({
  size: bytes.length,
  isInMemory: true,
  async *read() {
    yield* slicesOf(bytes);
  },
});

export async function* bytesOf(pieces: Piece[]): AsyncGenerator<Buffer> {
  for (const piece of pieces) yield* piece.read();
}

export const sizeOf = (pieces: Piece[]): number => pieces.reduce((sum, { size }) => sum + size, 0);

/** The memory that it takes while it is sent. Its header is copied for the recipients and for Sent. */
export const heldBytesOf = ({ header, body }: Outgoing): number =>
  4 * header.length + sizeOf(body.filter(({ isInMemory }) => isInMemory));

/** The message with its Bcc, for the copy in Sent. */
export const wholeMessage = ({ header, body }: Outgoing): Piece[] => [inMemory(Buffer.from(header, 'latin1')), ...body];

/** A draft's note goes too, as it names a mailbox. */
export const headerWithoutBcc = (header: string): string =>
  header.replace(/(?<=^|\n)(?:(?:resent-)?bcc|x-lemonade-draft)[ \t]*:[^\n]*\n(?:[ \t][^\n]*\n)*/gi, '');

/** As its recipients get it. */
export const withoutBcc = (outgoing: Outgoing): Piece[] =>
  wholeMessage({ ...outgoing, header: headerWithoutBcc(outgoing.header) });
