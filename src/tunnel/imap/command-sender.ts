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
// A syntax error that ends a partly sent command, so that the server rejects it and it has no effect.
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

  /** The usual case, without a promise. False if the command has a literal or must wait: it then needs `forward`. */
  forwardAtOnce({ tag, name, line }: CommandStart): boolean {
    if (line.literal || !this.link.hasRoom) return false;
    this.link.sendLine(tag, name, lineForServer(line));
    return true;
  }

  /** Streams the command as the client wrote it. */
  async forward(
    { tag, name, line: firstLine }: CommandStart,
    limit: 'maxLiteral' | 'maxBeforeLogin',
  ): Promise<SentCommand> {
    const { client, link } = this;
    // If another command with this tag were in flight, its completion could be confused with a refusal of the literal.
    if (firstLine.literal) await this.monitor.until(() => !link.inFlight.some((other) => other.tag === tag));

    let command: SentCommand | undefined;
    try {
      for (let line = firstLine; ; line = await client.nextLine()) {
        const { literal } = line;
        if (command?.completion) {
          // The server completed the command early. It still reads to the end of the line, so only CRLF is sent.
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

  /** Aborts a partly sent command with `lastLine`, and hides the server's error from the client. */
  async cancel(command: SentCommand, lastLine: string): Promise<void> {
    command.hidesCompletion = true;
    await this.link.write(lastLine);
    await this.link.completionOf(command);
    this.link.isMidCommand = false;
  }

  /** Buffers a small command without involving the server, and parses its arguments with `read`. */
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

  /** Re-encodes and sends the arguments from `collect`, so that the server parses exactly what the gateway did. */
  async send({ tag, name, line: firstLine }: CommandStart, args: Argument[]): Promise<SentCommand> {
    const { link } = this;
    // If the client used a literal, the server may not support escapes in quoted strings.
    const segments = encodeCommand(tag, [syntax(name), ...args], !firstLine.literal);
    const command = await link.begin(tag, name);
    for (const { line, literal } of segments) {
      if (!Buffer.isBuffer(literal)) await link.write(line);
      else if (await link.writeAndAwaitContinuation(command, line, 'hide')) await link.write(literal);
      else break;
    }
    return command;
  }

  /** Sends a response of the gateway's own, after the responses to all earlier commands. */
  async reply(response: Buffer): Promise<void> {
    const { link } = this;
    const isReady = () => link.isQuiet && !link.output.isFull;
    while (!isReady()) await this.monitor.changed();
    link.output.send(response);
  }
}
