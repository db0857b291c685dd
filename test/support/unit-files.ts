import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';

const TESTS = join(import.meta.dirname, '..');
// The product listens and starts programs only when told to, and worker-setup.ts refuses that.
const SOURCES = join(TESTS, '../src');

// The ways to a server: start a program, inject a shared one, or listen in this process.
const REACHES_SERVER = /from '(?:node:child_process|playwright-core)'|(?<![.\w])inject\(|\.listen\(/;

function needsServer(file: string, seen = new Set<string>()): boolean {
  if (seen.has(file) || file.startsWith(SOURCES + sep) || !existsSync(file)) return false;
  seen.add(file);
  const source = readFileSync(file, 'utf8');
  const imports = [...source.matchAll(/^(?:import|export) (?!type )[^;]*?'(\.[^']+)\.js';/gm)];
  return (
    REACHES_SERVER.test(source) || imports.some(([, path]) => needsServer(join(dirname(file), `${path}.ts`), seen))
  );
}

/** The test files that reach no server, neither themselves nor through the support code and scripts that they import. */
export const unitFiles = (): string[] =>
  readdirSync(TESTS, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.test.ts') && !needsServer(join(TESTS, name)))
    .map((name) => `test/${name.replaceAll(sep, '/')}`);
