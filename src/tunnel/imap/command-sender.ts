import type { Monitor } from '../../common/monitor.js';
import type { Limits } from '../../config/settings.js';
import { type Argument, encodeCommand, encodeStatus, syntax } from '../../imap/wire/encoder.js';
import { CRLF } from '../../imap/wire/framer.js';
import { ImapSyntaxError, type Scanner, scan } from '../../imap/wire/scanner.js';
import { Refusal } from '../refusal.js';
import type { CommandInput } from './command-input.js';
import { type CommandStart, lineForServer } from './command-line.js';
import type { SentCommand, ServerLink } from './server-link.js';

const CONTINUATION = encodeStatus('+', 'OK', 'Send the literal');
// No server can parse this, so it fails the command that it ends, which then has no effect.
const INVALID_ENDING = ' )\r\n';

/**
 * Carries one command from the client to the server.
 *
 * Every literal is announced as synchronizing, and sent only after the server's `+`. Otherwise a server that gave up
 * on a line would read the literal as commands, which the gateway has not seen: a LOGIN, or a line of someone's mail.
 */
export class CommandSender {
  constructor(
    private readonly client: CommandInput,
    private readonly link: ServerLink,
    private readonly limits: Limits,
    private readonly monitor: Monitor,
  ) {}

  /** Streams the command as the client wrote it. */
  async forward(
    { tag, name, line: firstLine }: CommandStart,
    limit: 'maxLiteral' | 'maxBeforeLogin',
  ): Promise<SentCommand> {
    const { client, link } = this;
    // With a twin in flight, a tagged response could be either one's, and the refusal of a literal would be missed.
    if (firstLine.literal) await this.monitor.until(() => !link.inFlight.some((other) => other.tag === tag));

    let command: SentCommand | undefined;
    try {
      for (let line = firstLine; ; line = await client.nextLine()) {
        const { literal } = line;
        if (command?.completion) {
          // The server ended the command early. It still reads to the line's end, but must not read more.
          await link.write(CRLF);
          break;
        }
        const bytes = lineForServer(line);
        if (literal) await client.checkLiteral(literal, limit);
        // The `+` must be the last thing in an in-response answer.
        if (literal?.synchronizing) await this.monitor.until(() => link.inFlight.every((other) => other === command));
        command ??= await link.begin(tag, name);
        link.isMidCommand = true;
        if (!literal) {
          await link.write(bytes);
          break;
        }
        if (!(await link.writeAndAwaitContinuation(command, bytes, literal.synchronizing ? 'show' : 'hide'))) break;
        if (literal.synchronizing) await client.awaitData();
        for await (const slice of client.literal()) await link.write(slice);
      }
    } catch (error) {
      if (command && error instanceof Refusal) await this.cancel(command, INVALID_ENDING);
      throw error;
    }
    link.isMidCommand = false;
    await client.skipCommand();
    return command;
  }

  /** Ends a command that the server is in the middle of, and hides its complaint. */
  async cancel(command: SentCommand, lastLine: string): Promise<void> {
    command.hidesCompletion = true;
    await this.link.write(lastLine);
    await this.link.completionOf(command);
    this.link.isMidCommand = false;
  }

  /** Reads a small command whole, without the server, and gives its arguments to `read`. */
  async collect<Arguments>(
    start: CommandStart,
    read: (scanner: Scanner) => Arguments,
    limit: 'maxBeforeLogin' | 'maxCommandLine' = 'maxBeforeLogin',
  ): Promise<Arguments> {
    const { client } = this;
    const pieces: Buffer[] = [];
    let literalBytes = 0;
    for (let { line } = start; ; line = await client.nextLine()) {
      const { literal } = line;
      pieces.push(lineForServer(line));
      if (!literal) break;
      await client.checkLiteral(literal, limit, literalBytes);
      literalBytes += literal.size;
      if (literal.synchronizing) {
        await this.reply(CONTINUATION);
        await client.awaitData();
      }
      for await (const slice of client.literal()) pieces.push(slice);
    }

    const bytes = Buffer.concat(pieces);
    const scanner = scan(bytes, this.limits.maxNesting);
    scanner.position = `${start.tag} ${start.name}`.length;
    try {
      if (bytes.includes(0)) throw new ImapSyntaxError('it holds a NUL');
      const result = read(scanner);
      if (scanner.hasMore()) throw new ImapSyntaxError('it has too many arguments; put quotes around text with spaces');
      return result;
    } catch (error) {
      throw error instanceof ImapSyntaxError
        ? new Refusal(`This ${start.name} is malformed: ${error.message}.`)
        : error;
    }
  }

  /** Sends arguments that `collect` read, encoded anew, so that the server reads just what the gateway did. */
  async send({ tag, name, line: firstLine }: CommandStart, args: Argument[]): Promise<SentCommand> {
    const { link } = this;
    // A client that sent a literal may have done so for a server that knows no escapes.
    const segments = encodeCommand(tag, [syntax(name), ...args], !firstLine.literal);
    const command = await link.begin(tag, name);
    for (const { line, literal } of segments) {
      if (!Buffer.isBuffer(literal)) await link.write(line);
      else if (await link.writeAndAwaitContinuation(command, line, 'hide')) await link.write(literal);
      else break;
    }
    return command;
  }

  /** Answers in the server's place, after the answers to all earlier commands. */
  async reply(response: Buffer): Promise<void> {
    const { link } = this;
    const isReady = () => link.isQuiet && !link.output.isFull;
    while (!isReady()) await this.monitor.changed();
    link.output.send(response);
  }
}
