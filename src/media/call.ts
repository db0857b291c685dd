import { setTimeout as sleep } from 'node:timers/promises';
import type { MediaSettings } from '../config/settings.js';
import type { Codec } from './ffmpeg/codecs.js';
import { probe, type Recording } from './ffmpeg/run.js';
import type { Redeemer } from './redeem.js';
import { Refusal } from './refusal.js';
import { type Offer, readOffer, type Track, writeAnswer } from './rtp/sdp.js';
import { RtpStream } from './rtp/stream.js';
import { type Incoming, typeOf } from './sip/agent.js';
import { type Dialog, SDP_TYPE } from './sip/dialog.js';

export interface MediaContext {
  settings: MediaSettings;
  codecs: Codec[];
  redeemer: Redeemer;
  /** Logs a failure, and returns the refusal that is safe to send to the caller. */
  report(error: unknown): Refusal;
}

/** The announcement or IVR service, running on one call. */
export interface Service {
  /** Settles when the service has finished with the call. */
  done: Promise<void>;
  onInfo?(info: Incoming): Promise<void>;
}

/** One call: its SIP dialog and RTP streams. It ends even if the caller disappears. */
export class Call {
  readonly streams: RtpStream[] = [];
  readonly #end = new AbortController();
  #offer: Offer;
  #answers = 0;
  #needsBye = false;

  constructor(
    readonly dialog: Dialog,
    readonly context: MediaContext,
  ) {
    this.#offer = this.#offerIn(dialog.invite);
  }

  /** Fires when the call is over. */
  get signal(): AbortSignal {
    return this.#end.signal;
  }

  get isAnswered(): boolean {
    return this.#answers > 0;
  }

  get tracks(): Track[] {
    return this.#offer.tracks;
  }

  /** Fetches a ticket's part into a temporary file, which is closed when `use` settles. */
  async withRecording<Result>(
    ticket: string,
    signal: AbortSignal,
    use: (recording: Recording) => Promise<Result>,
  ): Promise<Result> {
    const attachment = await this.context.redeemer.redeem(ticket, signal);
    try {
      return await use(await probe(attachment, signal));
    } finally {
      await attachment.file.close();
    }
  }

  /** Answers the INVITE. Returns true once the ACK arrives, which proves that the caller's address is not spoofed. */
  async answer(tracks: Track[]): Promise<boolean> {
    const { invite } = this.dialog;
    for (const track of tracks)
      this.streams.push(await RtpStream.open(track, invite.flow.address, this.context.settings));
    this.signal.throwIfAborted();
    this.#needsBye = true;
    const isUp = await this.#accept(invite, this.#offer);
    if (isUp) this.#watchCaller().catch((error) => this.signal.aborted || this.context.report(error));
    else this.end();
    return isUp;
  }

  /** Handles a re-INVITE, which may put the call on hold or change its ports, but not its codecs. */
  async renegotiate(invite: Incoming): Promise<void> {
    const codecs = this.streams.map(({ track }) => track.codec);
    // A re-INVITE without an offer only checks that the call is still up.
    const offer = invite.request.content ? this.#offerIn(invite, codecs) : this.#offer;
    const tracks = this.streams.map((stream) => offer.tracks.find(({ codec }) => codec === stream.track.codec));
    if (tracks.includes(undefined)) throw new Refusal(488, 'The codecs of a call cannot change.');
    for (const [index, track] of tracks.entries()) if (track) this.streams[index]?.renegotiate(track);
    this.#offer = offer;
    if (!(await this.#accept(invite, offer))) this.end();
  }

  end(isByCaller = false): void {
    if (isByCaller) this.#needsBye = false;
    this.#end.abort(new Refusal(487, 'The call was ended.'));
  }

  /** Call once its service has returned. */
  close(): void {
    this.end();
    for (const stream of this.streams) stream.close();
    if (this.#needsBye) this.dialog.send('BYE').catch(this.context.report);
  }

  #offerIn({ request }: Incoming, codecs = this.context.codecs): Offer {
    if (request.content && typeOf(request) !== SDP_TYPE) throw new Refusal(415, `An INVITE takes ${SDP_TYPE}.`);
    return readOffer(request.content ?? '', codecs);
  }

  #accept(invite: Incoming, offer: Offer): Promise<boolean> {
    const { host, publicAddress = host } = this.context.settings;
    return this.dialog.accept(invite, writeAnswer(offer, this.streams, publicAddress, ++this.#answers), this.signal);
  }

  /** UDP does not signal a disconnect, so the caller is polled with OPTIONS. */
  async #watchCaller(): Promise<void> {
    do await sleep(this.context.settings.callerTimeout, undefined, { signal: this.signal });
    while (await this.dialog.send('OPTIONS'));
    this.end();
  }
}
