import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { expect, it, onTestFinished } from 'vitest';
import { sharedAuthority } from '../support/certificates.js';
import { send } from '../support/http.js';
import { freePort, runProgram, startDaemon } from '../support/processes.js';

const MAIN = join(import.meta.dirname, '../../dist/cli/main.js');
const SERVE = [MAIN, '--imap', 'imaps://127.0.0.1:1'];
const authority = sharedAuthority();

async function start(...flags: string[]) {
  const port = await freePort();
  const daemon = await startDaemon(process.execPath, [...SERVE, '--port', `${port}`, ...flags], port);
  onTestFinished(async () => void (await daemon.stop()));
  await expect.poll(daemon.output).toContain('serves at');
  return { ...daemon, port };
}

it('reloads the certificate at SIGHUP, keeps connections, and keeps the old pair if the new one is bad', async () => {
  const [first, second] = [authority.issue(), authority.issue()];
  const { child, output, port } = await start('--tls-cert', first.certFile, '--tls-key', first.keyFile);
  async function open() {
    const socket = connect({ host: '127.0.0.1', port, ca: authority.cert });
    onTestFinished(() => void socket.destroy());
    await once(socket, 'secureConnect');
    return socket;
  }
  const served = async () => (await open()).getPeerCertificate().fingerprint256;
  const before = await open();
  // No file has changed, so only the signal can cause this.
  child.kill('SIGHUP');
  await expect.poll(output).toContain('The certificate was reloaded');

  writeFileSync(first.keyFile, generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }));
  child.kill('SIGHUP');
  await expect.poll(output).toContain('The old certificate stays in use');
  expect(await served()).toBe(new X509Certificate(first.cert).fingerprint256);

  copyFileSync(second.certFile, first.certFile);
  copyFileSync(second.keyFile, first.keyFile);
  child.kill('SIGHUP');
  await expect.poll(served).toBe(new X509Certificate(second.cert).fingerprint256);
  before.write('GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n');
  expect(await text(before)).toMatch(/^HTTP\/1.1 200/);
});

it('goes on after SIGHUP without TLS', async () => {
  const { child, output, port } = await start();
  child.kill('SIGHUP');
  await expect.poll(output).toContain('no certificate to reload');
  expect((await send('GET', `http://127.0.0.1:${port}/healthz`)).status).toBe(200);
});

// Runs a command in a terminal, closes that once the command has started, and prints the exit code.
const IN_TERMINAL = `
import os, pty, signal, sys
pid, terminal = pty.fork()
if pid == 0: os.execv(sys.argv[1], sys.argv[1:])
signal.signal(signal.SIGALRM, lambda *_: os.kill(pid, signal.SIGKILL))
signal.alarm(24)
seen = b''
while b'password' not in seen: seen += os.read(terminal, 4096)
os.close(terminal)
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
`;

it.concurrent.for(['--demo', 'bridge --gateway http://127.0.0.1:1'])(
  'stops %s cleanly when its terminal closes',
  async (command, { expect }) => {
    const args = [process.execPath, MAIN, ...command.split(' '), '--port', '0'];
    expect((await runProgram('python3', ['-c', IN_TERMINAL, ...args])).stdout).toBe('0\n');
  },
);
