// Installs the real servers and clients that the tests run against, or says which are missing.
// Each argument names one more, whose package has the same name.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { hasCyrus, unpackCyrus } from './cyrus.mjs';

const PACKAGE_OF_PROGRAM = {
  dovecot: 'dovecot-imapd',
  '/usr/lib/dovecot/submission': 'dovecot-submissiond',
  'redis-server': 'redis-server',
  nginx: 'nginx-light',
  tinyproxy: 'tinyproxy-bin',
  mbsync: 'isync',
  cadaver: 'cadaver',
  ffmpeg: 'ffmpeg',
  sipp: 'sip-tester',
  litmus: 'litmus',
  ...(!process.env.CHROMIUM && { chromium: 'chromium' }),
  curl: 'curl',
  jq: 'jq',
  openssl: 'openssl',
  python3: 'python3',
  ...Object.fromEntries(process.argv.slice(2).map((program) => [program, program])),
};

const directories = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin'];
const isInstalled = (program) => directories.some((directory) => existsSync(resolve(directory, program)));

function fail(message) {
  console.error(message);
  process.exit(1);
}

function aptGet(...args) {
  const command = ['env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=120', ...args];
  const [program, ...rest] = process.getuid?.() === 0 ? command : ['sudo', ...command];
  return spawnSync(program, rest, { stdio: ['inherit', 'ignore', 'inherit'] }).status === 0;
}

const missing = Object.keys(PACKAGE_OF_PROGRAM).filter((program) => !isInstalled(program));
if (missing.length > 0) {
  if (!isInstalled('apt-get')) fail(`The tests need these programs on the PATH: ${missing.join(', ')}.`);
  const packages = missing.map((program) => PACKAGE_OF_PROGRAM[program]);
  console.log(`Installing ${packages.join(', ')} for the tests…`);
  // One unreachable repository fails the update, but need not fail the install.
  aptGet('update');
  if (!aptGet('install', '-y', '--no-install-recommends', ...packages)) {
    fail(`That failed. As root, run: apt-get install ${packages.join(' ')}`);
  }
}

if (!hasCyrus()) {
  if (!isInstalled('apt-get')) fail('The tests need Cyrus, laid out as on Debian, under the directory in CYRUS_ROOT.');
  console.log('Fetching Cyrus for the tests…');
  if (missing.length === 0) aptGet('update');
  unpackCyrus();
}
