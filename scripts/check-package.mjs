// Installs the package as its users do, from a tarball and from git, and runs it away from this checkout.
// The tarball holds the working tree; the git install holds the last commit.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import semver from 'semver';
import { CHECKOUT, npm, run, withDemo } from './programs.mjs';

const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const { engines, optionalDependencies } = readJson(CHECKOUT, 'package.json');
const BUNDLES = {
  'demo/packages': ['hoodiecrow-imap', 'selfsigned', 'smtp-server'],
  'bindings/monitoring/prom-client': ['prom-client'],
};
const AS_DEMO = { authorization: `Basic ${btoa('demo:demo')}` };
const CONVERSION = '/mail/INBOX/5/body/2/2/convert/image/jpeg?width=24';

const commandIn = (project) => join(project, 'node_modules/.bin/lemonade-gateway');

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

/** Reads the lock file, since npm itself warns only for the Node that runs it, which may be newer than the oldest allowed. */
function checkNoWarnings(project) {
  const oldest = semver.minVersion(engines.node);
  const warnings = Object.entries(readJson(project, 'package-lock.json').packages).flatMap(([path, entry]) => {
    if (entry.deprecated && !entry.dev) return `${path} is deprecated: ${entry.deprecated}`;
    // npm silently skips an optional package that does not fit, which would lose its feature.
    return semver.satisfies(oldest, entry.engines?.node ?? '*') ? [] : `${path} needs Node ${entry.engines.node}.`;
  });
  assert.deepEqual(warnings, [], `Installing on Node ${oldest} warns:\n${warnings.join('\n')}`);
}

function checkBundles(project) {
  for (const [module, names] of Object.entries(BUNDLES)) {
    const licences = readFileSync(join(project, `node_modules/lemonade-gateway/dist/${module}.LICENSES.txt`), 'utf8');
    const code = readFileSync(join(project, `node_modules/lemonade-gateway/dist/${module}.js`), 'utf8');
    assert(
      !code.includes('new Buffer('),
      `Outside node_modules, as in the image, Node warns of Buffer() in ${module}.`,
    );
    for (const name of names) {
      assert(!existsSync(join(project, 'node_modules', name)), `${name} is bundled, but was installed too.`);
      assert(licences.includes(`===== ${name} `), `The licence of ${name} is missing.`);
    }
  }
}

async function install(source, project) {
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  const { stderr } = await npm(['install', source], project);
  assert.doesNotMatch(stderr, /npm warn (?:EBADENGINE|deprecated)/i);
  assert(existsSync(join(project, 'node_modules/lemonade-gateway/dist')), 'The package was installed without a build.');
}

async function get(url, headers) {
  const response = await fetch(url, { headers });
  assert.equal(response.status, 200, `${url} answered ${response.status}.`);
  return response.text();
}

async function checkCommand(project) {
  await withDemo(commandIn(project), project, async (url) => {
    await get(`${url}/healthz`);
    const { paths } = JSON.parse(await get(`${url}/openapi.json`));
    assert('/mail/' in paths, 'The OpenAPI document does not describe /mail/.');
    const { mailboxes } = JSON.parse(await get(`${url}/mail/`, AS_DEMO));
    assert(
      mailboxes.some(({ name }) => name === 'INBOX'),
      'The demo has no INBOX.',
    );
    await get(url + CONVERSION, AS_DEMO);
    const body = new FormData();
    for (const name of ['from', 'to', 'text']) body.set(name, 'demo@example.com');
    const sent = await fetch(`${url}/outbox`, { method: 'POST', headers: AS_DEMO, body });
    assert.deepEqual((await sent.json()).accepted, ['demo@example.com']);
  });
}

/** What `media` says as it fails to start. With all its packages, it gets as far as asking for a mail server. */
async function mediaFailure(project) {
  const { stderr } = await run(commandIn(project), ['media'], project).catch((error) => error);
  return stderr;
}

async function checkOptionalPackages(project) {
  assert.match(await mediaFailure(project), /^lemonade-gateway: --imap is not set/);
  await npm(['prune', '--omit=optional', '--ignore-scripts'], project);
  for (const name of Object.keys(optionalDependencies))
    assert(!existsSync(join(project, 'node_modules', name)), `${name} is not optional.`);
  assert.match(await mediaFailure(project), /^lemonade-gateway: .* package sip, which is not installed\..*\n$/);
  await withDemo(commandIn(project), project, async (url) => {
    const response = await fetch(url + CONVERSION, { headers: AS_DEMO });
    assert.match(`${response.status} ${(await response.json()).detail}`, /^501 .* sharp, which is not installed\./);
    await get(`${url}/mail/INBOX/5`, AS_DEMO);
  });
  await checkPlugin(project);
}

async function checkPlugin(project) {
  writeFileSync(join(project, 'host.mjs'), HOST_APP);
  await run(process.execPath, ['host.mjs'], project);
}

checkNoWarnings(CHECKOUT);
const directory = mkdtempSync(join(tmpdir(), 'lemonade-package-'));
try {
  const sources = { tarball: await pack(directory), git: `git+${pathToFileURL(CHECKOUT)}` };
  for (const [name, source] of Object.entries(sources)) {
    const project = join(directory, name);
    await install(source, project);
    checkNoWarnings(project);
    checkBundles(project);
    await checkCommand(project);
    await checkPlugin(project);
    console.log(`Installed from ${name}, the command, the plugin and the client work.`);
  }
  await checkOptionalPackages(join(directory, 'tarball'));
  console.log('Without the optional packages, their features name them and the rest works.');
} finally {
  rmSync(directory, { recursive: true, force: true });
}
