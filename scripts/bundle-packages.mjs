// Replaces the modules that only re-export packages with bundles, so that those are no dependencies of this package.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { build } from 'esbuild';
import { bannerOf, CHECKOUT, PACKAGE_MODULES, writeLicences } from './bundles.mjs';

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
    banner: bannerOf(module),
    plugins: [adaptHoodiecrow],
    metafile: true,
    logLevel: 'warning',
  });
  writeLicences(module, metafile);
}

await Promise.all(PACKAGE_MODULES.map(bundle));
