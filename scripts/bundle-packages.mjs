// Replaces the modules that only re-export packages with bundles, so that those are no dependencies of this package.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const MODULES = ['demo/packages', 'bindings/monitoring/prom-client'];

const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));
const read = (...path) => readFileSync(join(CHECKOUT, ...path), 'utf8');

const adaptHoodiecrow = {
  name: 'adapt-hoodiecrow',
  setup({ onLoad }) {
    onLoad({ filter: /hoodiecrow-imap[/\\]lib[/\\].*\.js$/ }, ({ path }) => {
      // Node warns of this constructor in code outside node_modules.
      const source = readFileSync(path, 'utf8').replaceAll('new Buffer(', 'Buffer.from(');
      if (basename(path) !== 'server.js') return { contents: source };
      // Commands and plugins are loaded by computed names, which a bundle finds only with their extension.
      const computed = /(require\("\.\/\w+\/" \+ \w+\.toLowerCase\(\))\)/g;
      assert.equal(source.match(computed)?.length, 2, 'hoodiecrow has changed how it loads commands and plugins.');
      return { contents: source.replace(computed, '$1 + ".js")') };
    });
  },
};

function licenceOf(directory) {
  const { name, version } = JSON.parse(read(directory, 'package.json'));
  const files = readdirSync(join(CHECKOUT, directory)).filter((file) => /licen[cs]e|notice/i.test(file));
  assert(files.length > 0, `${name} has no licence file to ship with its bundle.`);
  return [`===== ${name} ${version} =====`, ...files.map((file) => read(directory, file).trim())].join('\n\n');
}

async function bundle(module) {
  const { metafile } = await build({
    absWorkingDir: CHECKOUT,
    entryPoints: [`src/${module}.ts`],
    outfile: `dist/${module}.js`,
    bundle: true,
    minify: true,
    keepNames: true,
    platform: 'node',
    format: 'esm',
    target: 'node20.19',
    banner: {
      js: `// The packages in this bundle, and their licences, are in ${basename(module)}.LICENSES.txt.
import { createRequire as createBundleRequire } from 'node:module';
const require = createBundleRequire(import.meta.url);`,
    },
    plugins: [adaptHoodiecrow],
    metafile: true,
    logLevel: 'warning',
  });

  const directories = Object.keys(metafile.inputs).flatMap(
    (file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? [],
  );
  const licences = new Set([...new Set(directories)].map(licenceOf));
  writeFileSync(join(CHECKOUT, `dist/${module}.LICENSES.txt`), `${[...licences].sort().join('\n\n')}\n`);
}

await Promise.all(MODULES.map(bundle));
