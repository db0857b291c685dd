import { flagName, type Schema } from '../config/schema.js';
import { BRIDGE, CONNECTIONS, LIMITS, LISTENER, MEDIA, TIMEOUTS } from '../config/settings.js';
import { CONFIG_FILE } from '../config/sources.js';

const FLAG_COLUMN = 34;

function section(title: string, table: Schema): string {
  const lines = Object.entries(table).map(([key, { kind, about, preset }]) => {
    const flag = `  --${flagName(key)} ${kind.placeholder}`.trimEnd();
    const start = flag.length < FLAG_COLUMN ? flag.padEnd(FLAG_COLUMN) : `${flag}\n${' '.repeat(FLAG_COLUMN)}`;
    return `${start}${about}${preset && preset !== 'false' ? ` (${preset})` : ''}`;
  });
  return [`${title}:`, ...lines].join('\n');
}

const SOURCES = [
  'Each flag --a-b is also the variable LEMONADE_A_B, and a key of the config file. Defaults are in ( ).',
  'A flag without a value is a switch, which --a-b=false turns off.',
].join('\n');

export const SERVE_HELP = [
  'An HTTP and WebSocket gateway to an IMAP and an SMTP server.',
  [
    'Usage:',
    '  lemonade-gateway --imap imaps://imap.example.com   serve',
    '  lemonade-gateway --demo                            serve sample mail',
    '  lemonade-gateway check [flags]                     test the settings, the servers and Redis',
    '  lemonade-gateway bridge --gateway URL --port N     a plain IMAP or SMTP port, carried over HTTP',
    '  lemonade-gateway media --imap URL                  play attachments to SIP phones',
    '  lemonade-gateway [bridge | media] --help | --version',
  ].join('\n'),
  SOURCES,
  section('Connections', { ...CONNECTIONS, ...CONFIG_FILE }),
  section('Listener', LISTENER),
  section('Limits (the largest size or number allowed; auto is computed at start)', LIMITS),
  section('Time-outs (how long the gateway waits, or keeps something)', TIMEOUTS),
].join('\n\n');

export const BRIDGE_HELP = [
  'A plain IMAP or SMTP port on 127.0.0.1, for any mail program, carried over HTTP.',
  'Usage:\n  lemonade-gateway bridge --gateway URL --port N',
  SOURCES,
  section('Flags', { ...BRIDGE, ...CONFIG_FILE }),
].join('\n\n');

export const MEDIA_HELP = [
  'The media server of RFC 5616: it plays the parts that tickets name to SIP callers. It needs ffmpeg.',
  'Usage:\n  lemonade-gateway media --imap imaps://imap.example.com --media-login USER:PASSWORD',
  SOURCES,
  section('Flags', { ...MEDIA, ...CONFIG_FILE }),
].join('\n\n');
