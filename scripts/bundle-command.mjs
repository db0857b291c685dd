// Replaces dist/cli/run.js with a bundle, since Node takes longer to load a thousand modules than to do all the rest of a start.
// The other files in dist/ stay, for the plugin, the client library and the HTML thread.
import { readFileSync, writeFileSync } from 'node:fs';
import { join, posix, relative, sep } from 'node:path';
import { build } from 'esbuild';
import { bannerOf, CHECKOUT, PACKAGE_MODULES, writeLicences } from './bundles.mjs';

const SOURCES = join(CHECKOUT, 'src');
const FOLDER = 'cli';

/** The name of a source file's module, such as `common/version`. */
const moduleAt = (path) =>
  relative(SOURCES, path)
    .replaceAll(sep, '/')
    .replace(/\.[jt]s$/, '');
const pathFromBundle = (module) => `./${posix.relative(FOLDER, module)}.js`;

// For an `import`, Node scans such a package's source for its exports. Optimising that scanner leaves up to 10 MiB resident.
const COMMONJS = /^(?:fastify|@fastify\/(?:cookie|proxy-addr)|pino|iconv-lite|ioredis)$/;

const requireCommonJs = {
  name: 'require-commonjs',
  setup({ onResolve, onLoad }) {
    const namespace = 'commonjs';
    onResolve({ filter: COMMONJS }, ({ path, kind }) => (kind === 'require-call' ? undefined : { path, namespace }));
    onLoad({ filter: /./, namespace }, ({ path }) => ({ contents: `module.exports = require('${path}');` }));
  },
};

// typebox has hundreds of modules. Other packages stay outside, where npm can audit and update them.
const leaveOutPackages = {
  name: 'leave-out-packages',
  setup({ onResolve }) {
    onResolve({ filter: /^[^.]/ }, ({ path }) => (/^typebox(?:\/|$)/.test(path) ? undefined : { external: true }));
    onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
      const module = moduleAt(join(resolveDir, path));
      return PACKAGE_MODULES.includes(module) ? { path: pathFromBundle(module), external: true } : undefined;
    });
  },
};

// A module finds files relative to itself, so it keeps the URL that it has outside the bundle.
const keepModuleUrls = {
  name: 'keep-module-urls',
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const url = `new URL('${pathFromBundle(moduleAt(path))}', import.meta.url).href`;
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url), loader: 'ts' };
    });
  },
};

// V8 keeps the source, at two bytes a character unless all are Latin-1. esbuild does not escape those in a regular expression.
const inAscii = (code) =>
  code.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

const { metafile, outputFiles } = await build({
  absWorkingDir: CHECKOUT,
  entryPoints: [`./src/${FOLDER}/run.ts`],
  outdir: `dist/${FOLDER}`,
  // Each `import()` stays lazy. All chunks are in one folder, which `pathFromBundle` relies on.
  splitting: true,
  chunkNames: 'run-[hash]',
  bundle: true,
  // Names stay and lines are short, so that a stack trace can be read.
  minifyWhitespace: true,
  lineLimit: 160,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  banner: bannerOf(`${FOLDER}/run`),
  plugins: [requireCommonJs, leaveOutPackages, keepModuleUrls],
  metafile: true,
  write: false,
  logLevel: 'warning',
});
for (const { path, text } of outputFiles) writeFileSync(path, inAscii(text));
writeLicences(`${FOLDER}/run`, metafile);
