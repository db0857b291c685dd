import { Reader } from '../../reader.js';
import type { Wire } from '../wire.js';
import { ImapByPost } from './imap.js';
import { PostSession } from './post-session.js';
import { SmtpByPost } from './smtp.js';

const DRIVERS = { imap: ImapByPost, smtp: SmtpByPost };

export async function runInResponse(wire: Wire): Promise<void> {
  const session = new PostSession(wire);
  const driver = new DRIVERS[wire.protocol](wire, session, new Reader(() => wire.read(wire.outgoing)));
  try {
    await driver.run(await session.open());
  } finally {
    await session.close(driver.isOver);
  }
}
