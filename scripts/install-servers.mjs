// Installs the real servers and clients that the tests run against, or says which are missing.
// Each argument names one more, whose package has the same name.
import { spawnSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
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

const isRoot = process.getuid?.() === 0;

function runAsRoot(...command) {
  const [program, ...args] = isRoot ? command : ['sudo', ...command];
  return spawnSync(program, args, { stdio: ['inherit', 'ignore', 'inherit'] }).status === 0;
}

/** An interrupted install leaves the programs in place, but not the users and files that they need. */
function unfinishedPackages() {
  const format = `--showformat=\${Package} \${Status}\n`;
  const { stdout } = spawnSync('dpkg-query', ['--show', format, ...Object.values(PACKAGE_OF_PROGRAM)]);
  return Array.from(`${stdout}`.matchAll(/^(\S+) install \S+ (?:unpacked|half-\w+)$/gm), ([, name]) => name);
}

/** Without a terminal nobody can answer, so that counts as yes. */
async function confirm(question) {
  if (!process.stdin.isTTY) return true;
  if (process.stderr.isTTY) process.stderr.write(`${question} [y/N] `);
  else writeFileSync('/dev/tty', `${question} [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const { value = '' } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  return /^y(?:es)?$/i.test(value.trim());
}

const missing = Object.keys(PACKAGE_OF_PROGRAM).filter((program) => !isInstalled(program));
const packages = [...new Set([...missing.map((program) => PACKAGE_OF_PROGRAM[program]), ...unfinishedPackages()])];
const needsCyrus = !hasCyrus();
if (packages.length === 0 && !needsCyrus) process.exit(0);

const OTHER_WAYS = 'npm run test:unit needs only Node, and the dev container has everything: see docs/testing.md.';
if (!isInstalled('apt-get')) {
  const cyrus = 'Cyrus, laid out as on Debian, under the directory in CYRUS_ROOT';
  fail(`The tests need: ${[...missing, ...(needsCyrus ? [cyrus] : [])].join(', ')}.\n${OTHER_WAYS}`);
}

const plan = [
  `The tests need servers and clients. ${isRoot ? 'As root' : 'With sudo'}, this runs:`,
  '  apt-get update',
  ...(packages.length > 0 ? [`  apt-get install ${packages.join(' ')}`] : []),
  ...(needsCyrus ? ['It also unpacks Cyrus into a temporary directory.'] : []),
  'No system service is started or enabled.',
];
if (!(await confirm([...plan, 'Go ahead?'].join('\n')))) fail(`Nothing was installed. ${OTHER_WAYS}`);

// One unreachable repository fails the update, but need not fail the install.
runAsRoot('apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=120', 'update');

if (packages.length > 0) {
  console.log(`Installing ${packages.join(', ')} for the tests…`);
  const script = fileURLToPath(new URL('apt-install.sh', import.meta.url));
  if (!runAsRoot('/bin/sh', script, ...packages)) {
    fail(`That failed. To install them without starting their services, run as root:
  sh '${script}' ${packages.join(' ')}`);
  }
}

if (needsCyrus) {
  console.log('Fetching Cyrus for the tests…');
  unpackCyrus();
}
