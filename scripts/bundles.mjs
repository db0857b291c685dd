// What the scripts that make bundles share.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));

/** The modules that only re-export packages. Each is replaced with a bundle of its own. */
export const PACKAGE_MODULES = ['demo/packages', 'bindings/monitoring/prom-client'];

/** Names the licences' file, and defines the `require` that CommonJS code in the bundle calls. */
export const bannerOf = (module) => ({
  js: `// The packages in this bundle, and their licences, are in ${basename(module)}.LICENSES.txt.
import { createRequire as createBundleRequire } from 'node:module';
const require = createBundleRequire(import.meta.url);`,
});

const read = (...path) => readFileSync(join(CHECKOUT, ...path), 'utf8');

function licenceOf(directory) {
  const { name, version } = JSON.parse(read(directory, 'package.json'));
  const files = readdirSync(join(CHECKOUT, directory)).filter((file) => /licen[cs]e|notice/i.test(file));
  assert(files.length > 0, `${name} has no licence file to ship with its bundle.`);
  return [`===== ${name} ${version} =====`, ...files.map((file) => read(directory, file).trim())].join('\n\n');
}

/** Writes the licences of the packages in esbuild's `metafile` beside the built `module`. */
export function writeLicences(module, metafile) {
  const directories = Object.keys(metafile.inputs).flatMap(
    (file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? [],
  );
  const licences = new Set([...new Set(directories)].map(licenceOf));
  writeFileSync(join(CHECKOUT, `dist/${module}.LICENSES.txt`), `${[...licences].sort().join('\n\n')}\n`);
}
