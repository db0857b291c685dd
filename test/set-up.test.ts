// The set-up of `npm test`, on a PATH that has only stand-ins for the system's programs.
import { chmodSync, cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { runProgram, tempDirectory } from './support/processes.js';

const CHECKOUT = join(import.meta.dirname, '..');

// As with the real one, a package's script runs on the PATH in DPkg::Path. The stand-ins take the system's place there.
const APT_GET = `
case "$*" in *update) echo 'apt-get update' >> "$LOG"; exit;; esac
for argument; do
  case $argument in DPkg::Path=*) path=\${argument#*=}; PATH=\${path%%:*}:$PATH;; esac
done
all=$*; echo "apt-get install \${all#*--no-install-recommends }" >> "$LOG"
deb-systemd-helper enable redis-server.service
update-rc.d redis-server defaults
[ -z "$INTERRUPT" ] || kill -KILL $$
invoke-rc.d redis-server start
deb-systemd-invoke start redis-server.service`;

const AT_TERMINAL = 'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))';

function newDirectory() {
  const directory = tempDirectory('set-up');
  onTestFinished(() => rmSync(directory, { recursive: true }));
  function write(name: string, text: string) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), text, { mode: 0o755 });
  }
  return { directory, write };
}

function newSystem() {
  const { directory, write } = newDirectory();
  const program = (name: string, script: string) => write(`bin/${name}`, `#!/bin/sh\n${script}\n`);
  for (const name of ['invoke-rc.d', 'deb-systemd-invoke', 'deb-systemd-helper', 'update-rc.d'])
    program(name, `echo "${name} $*" >> "$LOG"`);
  program('apt-get', APT_GET);
  program('sudo', 'exec "$@"');
  write('cyrus/usr/lib/cyrus/bin/master', '');
  write('log', '');
  cpSync(join(CHECKOUT, 'scripts'), join(directory, 'my scripts'), { recursive: true });

  async function install({ typed, interrupt = '' }: { typed?: string; interrupt?: string } = {}) {
    const variables = [`PATH=${directory}/bin`, `LOG=${directory}/log`, `CYRUS_ROOT=${directory}/cyrus`];
    const script = join(directory, 'my scripts/install-servers.mjs');
    const command = [...variables, `INTERRUPT=${interrupt}`, process.execPath, script];
    const { code, stdout, stderr } = await (typed === undefined
      ? runProgram('env', command)
      : runProgram('python3', ['-c', AT_TERMINAL, 'env', ...command], { input: typed }));
    const calls = readFileSync(join(directory, 'log'), 'utf8').split('\n').filter(Boolean);
    return { code, output: stdout + stderr, calls };
  }
  return { directory, program, install };
}

const WITHOUT_SERVICES = [
  'apt-get update',
  expect.stringMatching(/^apt-get install .*redis-server/),
  'deb-systemd-helper update-state redis-server.service',
  'update-rc.d redis-server defaults-disabled',
];

it('installs without asking where there is no terminal, and starts and enables no service', async () => {
  const { code, output, calls } = await newSystem().install();
  expect([code, calls, output.includes('Go ahead?')]).toEqual([0, WITHOUT_SERVICES, false]);
});

it.each([
  ['y\n', 0, WITHOUT_SERVICES],
  [' Yes\n', 0, WITHOUT_SERVICES],
  ['n\n', 1, []],
  ['\n', 1, []],
  ['\x04', 1, []],
])('asks first at a terminal, and obeys %j', async (typed, code, calls) => {
  const output = expect.stringMatching(/apt-get install .*redis-server.*Go ahead\? \[y\/N\]/s);
  expect(await newSystem().install({ typed })).toEqual({ code, calls, output });
});

it('has enabled nothing when apt-get is killed, and installs the unfinished packages at the next run', async () => {
  const { program, install } = newSystem();
  expect(await install({ interrupt: 'yes' })).toMatchObject({ code: 1, calls: WITHOUT_SERVICES });
  program('redis-server', '');
  program('jq', '');
  program('dpkg-query', "echo 'redis-server install ok half-configured'; echo 'jq install ok installed'");
  const { code, calls } = await install();
  expect([code, calls.slice(4), calls[5].includes('jq')]).toEqual([0, WITHOUT_SERVICES, false]);
});

it('installs nothing if it cannot keep the services from starting', async () => {
  const { directory, install } = newSystem();
  chmodSync(join(directory, 'my scripts/no-services/invoke-rc.d'), 0o644);
  const output = expect.stringContaining('services would start');
  expect(await install()).toEqual({ code: 1, calls: ['apt-get update'], output });
});

it('says at the end of a run that the corpus tests were skipped, only if they were', async () => {
  const { directory, write } = newDirectory();
  const globalSetup = [join(CHECKOUT, 'test/support/corpus-notice.ts')];
  write('checkout/vitest.config.mjs', `export default ${JSON.stringify({ test: { globals: true, globalSetup } })};`);
  write('checkout/a.test.mjs', `it('passes', () => {}); // ${'existsSync'}(CORPUS)`);
  symlinkSync(join(CHECKOUT, 'node_modules'), join(directory, 'checkout/node_modules'));
  const cwd = join(directory, 'checkout');
  const run = () => runProgram(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', '--no-cache'], { cwd });
  expect((await run()).stdout).toMatch(/1 passed.*The corpus tests were SKIPPED/s);
  write('shared/corpus/sample', '');
  expect(await run()).toMatchObject({ code: 0, stdout: expect.not.stringContaining('SKIPPED') });
});
