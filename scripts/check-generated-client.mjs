// Makes a client from the OpenAPI document, compiles it, and runs it against the built gateway.
// openapi-typescript needs TypeScript 5, so the tools are installed away from this checkout.
import assert from 'node:assert/strict';
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CHECKOUT, npm, run, withDemo } from './programs.mjs';

const TOOLS = ['openapi-typescript@7.13.0', 'openapi-fetch@0.17.0', 'typescript@5.9.3'];
const COMPILER_FLAGS = ['--strict', '--target', 'es2023', '--module', 'nodenext', '--skipDefaultLibCheck'];

const project = mkdtempSync(join(tmpdir(), 'lemonade-generated-'));
const runTool = (name, ...args) => run(join(project, 'node_modules/.bin', name), args, project);
try {
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  copyFileSync(join(CHECKOUT, 'test/client/samples/generated.ts'), join(project, 'client.ts'));
  await npm(['install', '--ignore-scripts', ...TOOLS], project);
  await runTool('openapi-typescript', join(CHECKOUT, 'openapi/openapi.json'), '--output', 'schema.ts');
  await runTool('tsc', ...COMPILER_FLAGS, 'client.ts');
  const client = await import(pathToFileURL(join(project, 'client.js')));
  await withDemo(join(CHECKOUT, 'dist/cli/main.js'), project, async (url) => {
    assert.deepEqual(await client.run(url), {
      accepted: ['you@example.com'],
      files: ['a.txt'],
      mailboxes: Array(3).fill('Größe/100%'),
      code: 'mailbox_not_found',
    });
  });
  console.log('A client made by openapi-typescript and openapi-fetch compiles and runs.');
} finally {
  rmSync(project, { recursive: true, force: true });
}
