// Installs the package as its users do, from a tarball and from git, and runs it away from this checkout.
// The tarball holds the working tree; the git install holds the last commit.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CHECKOUT, npm, run, withDemo } from './programs.mjs';

// The plugin dials its mail server only for a login, so none has to listen.
const HOST_APP = `
import assert from 'node:assert/strict';
import Fastify from 'fastify';
import lemonadeGateway from 'lemonade-gateway';
import { createClient } from 'lemonade-gateway/client';

const app = Fastify();
await app.register(lemonadeGateway, { prefix: '/imap', imap: 'imaps://localhost' });
const url = await app.listen({ host: '127.0.0.1', port: 0 });
const statusOf = async (path) => (await fetch(url + path)).status;
assert.equal((await createClient(url + '/imap').discover()).name, 'lemonade-gateway');
assert.equal(await statusOf('/imap/console/app.js'), 200);
assert.equal(await statusOf('/imap/mail/'), 401);
assert.equal(await statusOf('/mail/'), 404);
await app.close();
`;

async function pack(directory) {
  await npm(['pack', '--pack-destination', directory], CHECKOUT);
  const tarball = readdirSync(directory).find((name) => name.endsWith('.tgz'));
  return join(directory, tarball);
}

async function install(source, project) {
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  await npm(['install', source], project);
  assert(existsSync(join(project, 'node_modules/lemonade-gateway/dist')), 'The package was installed without a build.');
}

async function get(url, headers) {
  const response = await fetch(url, { headers });
  assert.equal(response.status, 200, `${url} answered ${response.status}.`);
  return response.text();
}

async function checkCommand(project) {
  await withDemo(join(project, 'node_modules/.bin/lemonade-gateway'), project, async (url) => {
    await get(`${url}/healthz`);
    const { paths } = JSON.parse(await get(`${url}/openapi.json`));
    assert('/mail/' in paths, 'The OpenAPI document does not describe /mail/.');
    const { mailboxes } = JSON.parse(await get(`${url}/mail/`, { authorization: `Basic ${btoa('demo:demo')}` }));
    assert(
      mailboxes.some(({ name }) => name === 'INBOX'),
      'The demo has no INBOX.',
    );
  });
}

async function checkPlugin(project) {
  writeFileSync(join(project, 'host.mjs'), HOST_APP);
  await run(process.execPath, ['host.mjs'], project);
}

const directory = mkdtempSync(join(tmpdir(), 'lemonade-package-'));
try {
  const sources = { tarball: await pack(directory), git: `git+${pathToFileURL(CHECKOUT)}` };
  for (const [name, source] of Object.entries(sources)) {
    const project = join(directory, name);
    await install(source, project);
    await checkCommand(project);
    await checkPlugin(project);
    console.log(`Installed from ${name}, the command, the plugin and the client work.`);
  }
} finally {
  rmSync(directory, { recursive: true, force: true });
}
