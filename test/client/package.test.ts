import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { expect, it } from 'vitest';
import { sharedGateway } from '../support/gateway.js';
import { newUser } from '../support/mail.js';
import { runProgram } from '../support/processes.js';

const gateway = sharedGateway();
const ROOT = join(import.meta.dirname, '../..');
const CLIENT = 'lemonade-gateway/client';
const MANUAL = readFileSync(join(ROOT, 'docs/client.md'), 'utf8');

function gzippedKiB(contents: string): number {
  const { outputFiles } = buildSync({
    stdin: { contents, resolveDir: ROOT },
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  });
  return gzipSync(outputFiles[0].contents).length / 1024;
}

it.each(['rest', 'events', 'sync', 'upload', 'tunnel'])(
  'has an entry point for %s, as small as the manual says',
  (name) => {
    const [, promised] = new RegExp(`^\\| \`${name}\` .*under ([\\d.]+) KiB`, 'm').exec(MANUAL) ?? [];
    expect(gzippedKiB(`export * from '${CLIENT}/rest'; export * from '${CLIENT}/${name}';`)).toBeLessThan(
      Number(promised),
    );
  },
);

it.each([
  ['*', 16],
  ['{ createGateway, call }', 5],
])('bundles %s in under %d KiB', (names, limit) => {
  expect(gzippedKiB(`export ${names} from '${CLIENT}';`)).toBeLessThan(limit);
});

it('has types that a released app and a precise one compile against', async () => {
  const compiled = await runProgram(join(ROOT, 'node_modules/.bin/tsc'), ['-p', join(import.meta.dirname, 'samples')]);
  expect(compiled).toEqual({ code: 0, stdout: '', stderr: '' });
});

it("runs the manual's example of partial imports", async () => {
  const [, example] = /^## Importing only a part.*?^```js\n(.*?)^```/ms.exec(MANUAL) ?? [];
  const user = newUser();
  const input = example
    .replace('http://127.0.0.1:8143', gateway.url)
    .replace("'demo', password: 'demo'", `'${user}', password: 'secret'`);
  const { stderr } = await runProgram(process.execPath, ['--input-type=module'], { input, cwd: ROOT });
  const { json } = await gateway.as(user)('GET', '/drafts/1');
  expect([stderr, json.attachments]).toMatchObject(['', [{ filename: 'stock.txt' }]]);
});
