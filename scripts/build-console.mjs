// Bundles the console, so that its framework is no dependency of the package.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const licence = readFileSync(new URL('../node_modules/preact/LICENSE', import.meta.url), 'utf8');

const options = {
  absWorkingDir: fileURLToPath(new URL('..', import.meta.url)),
  outdir: 'dist/console',
  loader: { '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome111', 'firefox115', 'safari16.4'],
  logLevel: 'warning',
};

await build({
  ...options,
  entryPoints: [
    { in: 'src/console/main.tsx', out: 'app' },
    { in: 'src/console/styles/index.css', out: 'app' },
    { in: 'src/console/icon.svg', out: 'icon' },
  ],
  footer: { js: `/* This bundle holds Preact.\n\n${licence}*/` },
});
await build({ ...options, entryPoints: ['src/console/worker.ts'], format: 'iife' });
