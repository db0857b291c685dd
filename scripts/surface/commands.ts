import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import type { Schema } from '../../src/config/schema.js';
import { BRIDGE, MEDIA, SERVE } from '../../src/config/settings.js';
import { loadSettings } from '../../src/config/sources.js';
import { ROOT, readText } from './files.js';

const SETTINGS = { serve: SERVE, check: SERVE, bridge: BRIDGE, media: MEDIA };

function variablesReadFor(table: Schema): string[] {
  const names: string[] = [];
  loadSettings(table, [], new Proxy({}, { get: (_, name) => void names.push(String(name)) }));
  return names;
}

/** The commands and flags that the built program's help gives, and the variables that it reads. */
export function commandSurface(): string[] {
  const { bin } = JSON.parse(readText('package.json'));
  return Object.entries(SETTINGS).flatMap(([command, table]) => {
    const args = [join(ROOT, bin['lemonade-gateway']), command, '--help'];
    const help = execFileSync(process.execPath, args, { encoding: 'utf8' });
    return [
      ...[...help.matchAll(/^ {2}lemonade-gateway ([a-z]+)/gm)].map(([, name]) => `command ${name}`),
      ...[...help.matchAll(/^ {2}(--[a-z\d-]+)/gm)].map(([, flag]) => `flag ${command} ${flag}`),
      ...variablesReadFor(table).map((name) => `variable ${command} ${name}`),
    ];
  });
}
