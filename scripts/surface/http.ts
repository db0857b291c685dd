import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import Fastify from 'fastify';
import { lemonadeGateway } from '../../src/index.js';
import { ROOT, readText } from './files.js';

const ORIGIN = 'https://app.example';
// Nothing here logs in, so no server is dialled.
const EVERYTHING_ON = {
  imap: 'imap+plain://127.0.0.1',
  smtp: 'smtp+plain://127.0.0.1',
  connect: '127.0.0.1:993',
  origins: ORIGIN,
  console: true,
  metrics: true,
};

const captures = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, capture]) => capture);

const keysOf = (path: string, value: unknown): string[] =>
  Array.isArray(value)
    ? value.map((item) => `${path} = ${item}`)
    : value && typeof value === 'object'
      ? Object.entries(value).flatMap(([key, child]) => keysOf(`${path}.${key}`, child))
      : [path];

/** Some of our own headers are in no schema, so they are found by the strings that name them. */
function ownHeaders(): string[] {
  const sources = readdirSync(join(ROOT, 'src/bindings'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readText(join('src/bindings', file)));
  return captures(sources.join().toLowerCase(), /'(lemonade-(?!gateway|hop)[a-z-]+)'/g);
}

/** What the running plugin shows: every route, also those outside OpenAPI, and what it says about itself. */
export async function httpSurface(): Promise<string[]> {
  const app = Fastify();
  const routes: string[] = [];
  app.addHook('onRoute', ({ method, url }) => {
    for (const each of [method].flat()) routes.push(`route ${each} ${url.replace(/:\w+(?:\(.*?\))?/g, '{}')}`);
  });
  await app.register(lemonadeGateway, EVERYTHING_ON);
  try {
    const get = (url: string) => app.inject({ url, headers: { origin: ORIGIN } });
    const discovery = await get('/.well-known/lemonade');
    const exposed = `${discovery.headers['access-control-expose-headers']}`.toLowerCase().split(/, */);
    const lines = [
      ...routes,
      ...keysOf('discovery $', discovery.json()),
      ...ownHeaders().map((name) => `header ${name}`),
      ...exposed.map((name) => `header ${name} is exposed to other origins`),
    ];
    for (const path of ['/lemonade/soap', '/lemonade/smtp/soap']) {
      const { body } = await get(`${path}?wsdl`);
      for (const kind of ['operation', 'element', 'attribute'])
        for (const name of captures(body, new RegExp(`<(?:\\w+:)?${kind} name="([^"]+)"`, 'g')))
          lines.push(`soap ${path} ${kind} ${name}`);
    }
    const { body } = await get('/metrics');
    return [...lines, ...captures(body, /^# TYPE (.*)/gm).map((nameAndType) => `metric ${nameAndType}`)];
  } finally {
    await app.close();
  }
}
