import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { generateOpenApi } from '../scripts/openapi.js';
import { STATUS_OF_ERROR } from '../src/bindings/http/problem.js';
import { flagName } from '../src/config/schema.js';
import { BRIDGE, MEDIA, SERVE } from '../src/config/settings.js';
import { checkAgainst, OPENAPI } from './support/openapi.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

// From the top down. A folder may import only from those after it.
const LAYERS = [
  'cli',
  'media',
  'index',
  'server',
  'bridge',
  'demo',
  'bindings',
  'gateway',
  'push',
  'session-tunnels',
  'sessions',
  'tunnel',
  'mail',
  'accounts',
  'cluster',
  'store',
  'smtp',
  'imap',
  'auth',
  'upstream',
  'mime',
  'xml',
  'config',
  'common',
  'console',
  'client',
];
const layerOf = (path: string) => LAYERS.indexOf(path.split(/[/.]/)[0]);

const imports = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })
  .filter((file) => /\.tsx?$/.test(file))
  .map((file) => file.replaceAll('\\', '/'))
  .flatMap((file) =>
    [...read(`src/${file}`).matchAll(/(?:from |import\()'([^']+)'/g)].map(([, target]) => ({ file, target })),
  );

it('has imports that point one way', () => {
  const own = imports.filter(({ target }) => target.startsWith('.'));
  const upward = own.filter(
    ({ file, target }) => layerOf(file) < 0 || layerOf(join(dirname(file), target)) < layerOf(file),
  );
  expect([own.length > 100, upward]).toEqual([true, []]);
});

it('has no import cycle, counting imports of types', () => {
  const nameOf = (path: string) => path.replace(/\.(?:js|tsx?)$/, '');
  const graph = new Map<string, string[]>();
  for (const { file, target } of imports.filter(({ target }) => target.startsWith('.')))
    graph.set(nameOf(file), [...(graph.get(nameOf(file)) ?? []), nameOf(join(dirname(file), target))]);
  const [visited, cycles] = [new Set<string>(), [] as string[]];
  function visit(name: string, path: string[]): void {
    if (path.includes(name)) cycles.push([...path.slice(path.indexOf(name)), name].join(' > '));
    if (visited.has(name)) return;
    visited.add(name);
    for (const next of graph.get(name) ?? []) visit(next, [...path, name]);
  }
  for (const name of graph.keys()) visit(name, []);
  expect([visited.size > 100, cycles]).toEqual([true, []]);
});

it('keeps HTTP out of the layers below the bindings, and I/O out of the codec', () => {
  const usesHttp = imports.filter(
    ({ file, target }) => layerOf(file) > LAYERS.indexOf('bindings') && /fastify|node:http|^ws$/.test(target),
  );
  const usesIo = imports.filter(
    ({ file, target }) => /^(imap\/(wire|responses)|mime|xml)\//.test(file) && /^node:(net|tls|fs)/.test(target),
  );
  expect([...usesHttp, ...usesIo]).toEqual([]);
});

it('has bindings that share only what is in http/, account/ and nodes/, but for SOAP on the tunnel', () => {
  const folderOf = (path: string) => /^bindings\/(\w+)\//.exec(path)?.[1];
  const pairs = imports
    .map(({ file, target }) => [folderOf(file), folderOf(join(dirname(file), target))])
    .filter(
      ([from, to]) =>
        /^(?:rest|dav|soap|events|outbox)$/.test(`${from}`) && to && to !== from && !/http|account|nodes/.test(to),
    );
  expect([...new Set(pairs.map(String))]).toEqual(['soap,tunnel']);
});

it('loads the media server only for its own command', () => {
  const users = imports.filter(({ file, target }) => !file.startsWith('media/') && /\/media(?:\/|\.js)/.test(target));
  expect([users.map(({ file }) => file).sort(), read('src/cli/run.ts')]).toEqual([
    ['cli/media.ts', 'cli/run.ts'],
    expect.stringContaining("import('./media.js')"),
  ]);
});

it('has a client library that imports nothing, and a console that uses only its public face', () => {
  const outsideOf = (folder: string) =>
    imports
      .filter(({ file }) => file.startsWith(`${folder}/`))
      .map(({ file, target }) => (target.startsWith('.') ? join(dirname(file), target) : target.split('/')[0]))
      .filter((target) => !target.startsWith(`${folder}/`));
  expect([outsideOf('client'), [...new Set(outsideOf('console'))].sort()]).toEqual([[], ['client/index.js', 'preact']]);
});

it('has an OpenAPI document that is up to date (else: npm run openapi)', async () => {
  expect(JSON.parse(read('openapi/openapi.json'))).toEqual(await generateOpenApi());
});

it('has an example that fits its schema for every JSON body in the OpenAPI document', () => {
  const operations = Object.values<any>(OPENAPI.paths).flatMap(Object.values);
  const described = operations.flatMap(({ requestBody, responses }) => [requestBody, ...Object.values(responses)]);
  const bodies = described.flatMap((each) =>
    Object.entries<any>(each?.content ?? {}).filter(([type]) => /[/-](?:nd)?json$/.test(type)),
  );
  for (const [type, { schema, example }] of bodies) checkAgainst(schema, example, `An example of ${type}`);
  const codes = Object.values<any>(OPENAPI.components.examples).map(({ value }) => value.code);
  expect([bodies.length > 30, codes.sort()]).toEqual([true, Object.keys(STATUS_OF_ERROR).sort()]);
});

it('documents every setting with its default, and every error code with its status', () => {
  const rows = (page: string) => read(page).split('\n');
  const isIn = (page: string, ...words: string[]) =>
    rows(page).some((row) => words.every((word) => row.includes(word)));
  const settings = [SERVE, BRIDGE, MEDIA].flatMap(Object.entries) as [string, { preset?: string }][];
  const shown = (preset = '') => (preset === 'false' ? 'off' : preset);
  expect(
    settings.filter(([key, { preset }]) => !isIn('docs/configuration.md', `\`--${flagName(key)}`, shown(preset))),
  ).toEqual([]);
  expect(
    Object.entries(STATUS_OF_ERROR).filter(([code, status]) => !isIn('docs/errors.md', `\`${code}\``, `| ${status} `)),
  ).toEqual([]);
});

it('has docs whose links all lead somewhere', () => {
  const pages = [
    'README.md',
    'CONTRIBUTING.md',
    ...readdirSync(join(ROOT, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const anchorsIn = (page: string) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return existsSync(join(ROOT, target)) && (!anchor || anchorsIn(target).includes(anchor)) ? [] : [page + link];
    }),
  );
  expect(broken).toEqual([]);
});

it('has a lock file that names no registry', () => {
  expect(read('package-lock.json')).not.toContain('"resolved"');
});
