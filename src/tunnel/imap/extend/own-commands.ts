import type { Limits } from '../../../config/settings.js';
import type { Command, Completion, ResponseHandlers } from '../../../imap/extend/extension.js';
import { asList } from '../../../imap/responses/values.js';
import { Framer } from '../../../imap/wire/framer.js';
import type { UntaggedResponse } from '../../../imap/wire/parser.js';
import { lineForServer } from '../command-line.js';
import type { SentCommand, ServerLink } from '../server-link.js';
import { ResponseTap } from './response-tap.js';

const COMPLETION = /^\S+ +(\w+) *(.*)/;

/** Matches INPROGRESS responses about the gateway's commands, whose tags the client does not know. */
const namesOtherTag = (clientTag: string) => (response: UntaggedResponse) => {
  const [tag = null] =
    response.kind === 'status' && response.code?.name === 'INPROGRESS' ? asList(response.code.values[0]) : [];
  return tag !== null && tag !== clientTag;
};

/** Runs the gateway's commands that emulate one client command. Their tagged responses never reach the client. */
export class OwnCommands {
  readonly tap: ResponseTap;
  #sending: Promise<unknown> = Promise.resolve();
  #lastTag = 0;

  constructor(
    private readonly link: ServerLink,
    limits: Limits,
  ) {
    this.tap = new ResponseTap(limits, (response) => link.relayWhole(response));
  }

  /** Uses the client's tag unless a command is in flight, because ESEARCH and some response codes repeat the tag. */
  async run(clientTag: string, command: Command, handlers: readonly ResponseHandlers[]): Promise<Completion> {
    const sent = this.#sending.then(() =>
      this.#send(this.link.inFlight.length === 0 ? clientTag : `${clientTag}.${++this.#lastTag}`, command),
    );
    // The error reaches the caller at `await sent` below.
    this.#sending = sent.catch(() => {});
    const own = [...handlers, { OK: namesOtherTag(clientTag) }];
    this.tap.handlers.add(own);
    try {
      const running = await sent;
      await this.link.completionOf(running);
      const [, status = 'BAD', text = ''] = COMPLETION.exec(running.completionLine?.toString('latin1') ?? '') ?? [];
      return { status: status.toUpperCase(), text };
    } finally {
      this.tap.handlers.delete(own);
    }
  }

  async #send(tag: string, { name, args }: Command): Promise<SentCommand> {
    const { link } = this;
    const framer = new Framer('commands', Number.POSITIVE_INFINITY);
    framer.push(Buffer.from(`${tag} ${name} ${args}\r\n`, 'latin1'));
    const steps: { bytes: Buffer; awaitsContinuation: boolean }[] = [];
    for (let frame = framer.next(); frame; frame = framer.next()) {
      const isLine = frame.type === 'line';
      steps.push({
        bytes: frame.type === 'line' ? lineForServer(frame) : frame.bytes,
        awaitsContinuation: isLine && framer.continuing,
      });
    }
    const command = await link.begin(tag, name);
    command.hidesCompletion = true;
    link.isMidCommand = steps.length > 1;
    for (const { bytes, awaitsContinuation } of steps) {
      if (!awaitsContinuation) await link.write(bytes);
      else if (!(await link.writeAndAwaitContinuation(command, bytes, 'hide'))) break;
    }
    link.isMidCommand = false;
    return command;
  }
}
