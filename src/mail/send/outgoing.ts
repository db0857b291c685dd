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
  /** Where the server has these very bytes already. */
  place?: PinnedPlace;
}

/** A message that is ready to be sent. */
export interface Outgoing {
  messageId: string;
  from: string;
  recipients: string[];
  /** With the blank line, and with any Bcc. Bytes, one to a character. */
  header: string;
  body: Piece[];
  /** The messages that it answers or forwards. */
  marks: { place: PinnedPlace; flag: string }[];
}

export const inMemory = (bytes: Buffer): Piece => ({
  size: bytes.length,
  async *read() {
    yield bytes;
  },
});

export async function* bytesOf(pieces: Piece[]): AsyncGenerator<Buffer> {
  for (const piece of pieces) yield* piece.read();
}

export const sizeOf = (pieces: Piece[]): number => pieces.reduce((sum, { size }) => sum + size, 0);

/** As the sender keeps it. */
export const wholeMessage = ({ header, body }: Outgoing): Piece[] => [inMemory(Buffer.from(header, 'latin1')), ...body];

export const headerWithoutBcc = (header: string): string =>
  header.replace(/(?<=^|\n)(?:resent-)?bcc[ \t]*:[^\n]*\n(?:[ \t][^\n]*\n)*/gi, '');

/** As its recipients get it. */
export const withoutBcc = (outgoing: Outgoing): Piece[] =>
  wholeMessage({ ...outgoing, header: headerWithoutBcc(outgoing.header) });
