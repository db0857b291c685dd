import type { FileHandle } from 'node:fs/promises';
import { domainToASCII } from 'node:url';
import type { BaseLogger } from 'pino';
import { Credentials } from '../auth/credentials.js';
import { withoutBrackets } from '../common/addresses.js';
import { Background } from '../common/background.js';
import { formatSize } from '../common/units.js';
import { openUnlinkedFile } from '../common/unlinked-file.js';
import { resolveSettings } from '../config/schema.js';
import { GATEWAY, type GatewaySettings, type MediaSettings } from '../config/settings.js';
import { openAnonymously, openLoggedIn } from '../imap/commands/login.js';
import { fetchUrl } from '../imap/commands/urls.js';
import type { ImapConnection } from '../imap/connection.js';
import type { Upstream } from '../upstream/upstream.js';
import { Upstreams } from '../upstream/upstreams.js';
import { Refusal } from './refusal.js';

/** A message part in an unlinked temporary file. The caller must close the file. */
export interface Attachment {
  file: FileHandle;
  type: string;
}

const PAWN_TICKET = /^imap:\/\/(?:[^/@]*@)?(\[[\da-f:.]+\]|[^/:@]+)(?::(\d+))?\/.*;urlauth=/i;

/**
 * Fetches the part that a pawn ticket (a URLAUTH URL) names: RFC 5616 section 3.8. The ticket's host only selects a
 * configured upstream, and is never dialled.
 */
export class Redeemer {
  readonly #settings: GatewaySettings & MediaSettings;
  readonly #upstreams: Upstream[];

  constructor(settings: MediaSettings, log: Pick<BaseLogger, 'info' | 'warn' | 'error'>) {
    this.#settings = { ...resolveSettings(GATEWAY, new Map()), ...settings };
    this.#upstreams = new Upstreams(this.#settings, log, new Background(log)).all;
  }

  async redeem(ticket: string, signal: AbortSignal): Promise<Attachment> {
    const connection = await this.#logIn(this.#upstreamOf(ticket));
    const abort = () => connection.destroy(signal.reason);
    signal.addEventListener('abort', abort);
    try {
      signal.throwIfAborted();
      return await this.#fetch(connection, ticket);
    } finally {
      signal.removeEventListener('abort', abort);
      connection.close();
    }
  }

  #upstreamOf(ticket: string): Upstream {
    const [, named, port] = (/^[!-~]+$/.test(ticket) && PAWN_TICKET.exec(ticket)) || [];
    if (!named) throw new Refusal(404, 'Only an IMAP URL with URLAUTH can be played.');
    const host = named.startsWith('[') ? withoutBrackets(named) : domainToASCII(named);
    const onHost = this.#upstreams.filter(({ imap }) => imap.address.host === host);
    const found = onHost.find(({ imap }) => imap.address.port === Number(port)) ?? onHost[0];
    if (found) return found;
    throw new Refusal(404, 'The ticket is for a mail server that is not among the upstreams.');
  }

  #logIn(upstream: Upstream): Promise<ImapConnection> {
    const [own, settings] = [upstream.settings.mediaLogin, this.#settings];
    if (!own) return openAnonymously({ upstream }, settings, settings.contact);
    return openLoggedIn({ upstream }, settings, new Credentials('password', own.user, own.password));
  }

  async #fetch(connection: ImapConnection, ticket: string): Promise<Attachment> {
    if (!connection.offers('URLAUTH=BINARY')) throw new Refusal(404, 'The mail server lacks URLAUTH=BINARY.');
    const part = await fetchUrl(connection, ticket);
    if (!part)
      throw new Refusal(404, 'The mail server refused the ticket. It may be altered, expired or for another user.');
    const { maxAttachment } = this.#settings;
    if (part.size > maxAttachment)
      throw new Refusal(488, `The part is too big (max-attachment is ${formatSize(maxAttachment)}).`);
    const file = await openUnlinkedFile();
    try {
      // Positional writes leave the file offset at 0, for systems where ffmpeg shares that offset.
      let position = 0;
      for await (const chunk of part.content) {
        for (let done = 0; done < chunk.length; )
          done += (await file.write(chunk, done, undefined, position + done)).bytesWritten;
        position += chunk.length;
      }
      return { file, type: part.type() };
    } catch (error) {
      await file.close();
      throw error;
    }
  }
}
