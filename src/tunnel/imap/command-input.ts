import { limitError } from '../../config/limit-error.js';
import type { LiteralHeader } from '../../imap/wire/framer.js';
import { ClientInput, incompleteUpload } from '../client-input.js';
import { Refusal } from '../refusal.js';

/** IMAP commands, with their literals. */
export class CommandInput extends ClientInput {
  /** Refuses a literal that is too big or longer than the remaining input, before it is announced to the server. */
  async checkLiteral(
    literal: LiteralHeader,
    limit: 'maxLiteral' | 'maxBeforeLogin' | 'maxCommandLine',
    heldBytes = 0,
  ): Promise<void> {
    if (heldBytes + literal.size > this.limits[limit]) {
      const error = limitError('too_big', 'The literal is too big', this.limits, limit);
      throw Refusal.for(error, !literal.synchronizing || this.host.exchange.mode === 'in-response');
    }
    if (literal.synchronizing) {
      await this.refuseIfBatched();
      return;
    }
    const { left } = this;
    if (literal.size > left) {
      throw Refusal.for(incompleteUpload(`A literal announces ${literal.size} bytes, but only ${left} follow.`), true);
    }
  }

  /** The literal that the last line announced, as it arrives. */
  async *literal(): AsyncGenerator<Buffer> {
    this.announced = undefined;
    while (this.framer.literalLeft > 0) {
      const frame = await this.nextFrame(true);
      if (!frame) throw incompleteUpload(`The input ends ${this.framer.literalLeft} bytes before its literal does.`);
      this.host.onProgress();
      yield frame.bytes;
    }
  }

  /** Discards the rest of a refused command. The client never sends a synchronizing literal that got no `+`. */
  async skipCommand(): Promise<void> {
    while (this.announced) {
      if (this.announced.synchronizing) {
        this.announced = undefined;
        this.framer.cancelLiteral();
        return;
      }
      await this.checkLiteral(this.announced, this.host.isLoggedIn ? 'maxLiteral' : 'maxBeforeLogin');
      for await (const _ of this.literal());
      await this.nextLine();
    }
  }
}
