import { GatewayError } from '../common/errors.js';
import { standardOutput } from '../common/line-output.js';
import { VERSION } from '../common/version.js';
import { ConfigError } from '../config/schema.js';
import { BRIDGE_HELP, MEDIA_HELP, SERVE_HELP } from './help.js';

const COMMANDS = ['serve', 'check', 'bridge', 'media'] as const;
const BAD_SETTINGS = 2;
const CANNOT_START = 1;

/** Runs the command until it is told to stop, and gives its exit code. */
export async function run(args: string[], { demoWithoutUpstream = false } = {}): Promise<number> {
  const command = COMMANDS.find((name) => name === args[0]);
  const flags = command ? args.slice(1) : args;
  const ownHelp = command === 'bridge' ? BRIDGE_HELP : command === 'media' ? MEDIA_HELP : undefined;
  if (flags.some((flag) => flag === '--help' || flag === '-h') || args[0] === 'help') {
    console.log(ownHelp ?? SERVE_HELP);
    return 0;
  }
  if (flags.includes('--version')) {
    console.log(VERSION);
    return 0;
  }
  try {
    // Loaded on demand, so that no command carries another's code.
    if (command === 'check') return (await (await import('./check.js')).check(flags)) ? 0 : CANNOT_START;
    if (command === 'bridge') await (await import('./bridge.js')).bridge(flags);
    else if (command === 'media') await (await import('./media.js')).media(flags);
    else await (await import('./serve.js')).serve(flags, demoWithoutUpstream);
    return 0;
  } catch (error) {
    if (!(error instanceof ConfigError || error instanceof GatewayError)) throw error;
    standardOutput('stderr').print(`lemonade-gateway: ${error.message}`);
    if (error instanceof GatewayError) return CANNOT_START;
    standardOutput('stderr').print(`See lemonade-gateway ${ownHelp ? `${command} ` : ''}--help.`);
    return BAD_SETTINGS;
  }
}
