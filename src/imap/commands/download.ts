import { Readable } from 'node:stream';
import { clientVanished } from '../../common/errors.js';
import { KiB } from '../../common/units.js';
import type { ImapConnection } from '../connection.js';
import { FetchCollector } from '../responses/fetch.js';
import { type Argument, syntax } from '../wire/encoder.js';
import type { UntaggedResponse } from '../wire/parser.js';

export interface Download {
  size: bigint;
  /** Ends only after the command's tagged OK. Destroying it early closes the connection. */
  content: Readable;
}

// After the first, TLS records are joined into pieces of this size, which saves most of the system calls further on.
const PIECE_BYTES = 256 * KiB;
const BEFORE_CONTENT = /(?:BODY|BINARY)\[[^\]]*\](?:<[\d.]+>)? *$/i;

/** A command whose answer holds one large string. */
export interface Source {
  command: Argument[];
  /** Matches the text that precedes the string on its line. */
  before: RegExp;
  onUntagged(response: UntaggedResponse): void;
  /** Returns the string, once the command has completed, if the server sent it quoted instead of as a literal. */
  quoted(): unknown;
}

/**
 * Undefined if the response has no such string. `onDone` is called when the connection is free, which may be before the
 * content has been read.
 */
export function streamString(
  connection: ImapConnection,
  source: Source,
  onDone = () => {},
): Promise<Download | undefined> {
  return new Promise((resolve, reject) => {
    let content: Readable | undefined;
    let isRunning = true;

    function claimLiteral(before: string, size: bigint) {
      if (content || !source.before.test(before)) return undefined;
      let left = Number(size);
      let pieces: Buffer[] = [];
      let pieceBytes = 0;
      const stream = new Readable({
        highWaterMark: PIECE_BYTES,
        read: () => isRunning && connection.setPaused(false),
        destroy(error, done) {
          if (isRunning && left > 0) connection.destroy(clientVanished());
          done(error);
        },
      });
      // The stream may fail before its reader is attached. The reader then gets the error from the destroyed stream.
      content = stream.on('error', () => {});
      resolve({ size, content });
      return (bytes: Buffer) => {
        const isFirst = left === Number(size);
        left -= bytes.length;
        pieces.push(bytes);
        pieceBytes += bytes.length;
        if (!isFirst && left > 0 && pieceBytes < PIECE_BYTES) return;
        const wantsMore = stream.push(Buffer.concat(pieces, pieceBytes));
        pieces = [];
        pieceBytes = 0;
        connection.setPaused(!wantsMore && left > 0);
      };
    }

    function quotedContent(): Download | undefined {
      const value = source.quoted();
      if (typeof value !== 'string') return undefined;
      return {
        size: BigInt(value.length),
        content: Readable.from([Buffer.from(value, 'latin1')], { objectMode: false }),
      };
    }

    connection
      .run(source.command, { claimLiteral, onUntagged: source.onUntagged })
      .finally(() => {
        isRunning = false;
        onDone();
      })
      .then(
        () => (content ? content.push(null) : resolve(quotedContent())),
        (error) => (content ? content.destroy(error) : reject(error)),
      );
  });
}

/** Streams one section of a message, such as `BODY.PEEK[]`. Undefined if there is no such message. */
export function download(
  connection: ImapConnection,
  uid: number,
  item: string,
  onDone: () => void,
): Promise<Download | undefined> {
  const collector = new FetchCollector();
  function quoted(): unknown {
    const [[, items = []] = []] = collector.result((each) => each === uid);
    return [...items].find(([name]) => BEFORE_CONTENT.test(name))?.[1];
  }
  const command = [syntax('UID FETCH'), uid, [syntax('UID'), syntax(item)]];
  return streamString(connection, { command, before: BEFORE_CONTENT, onUntagged: collector.add, quoted }, onDone);
}
