import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { messageOf } from '../common/errors.js';
import { parseJson } from '../common/json.js';
import {
  ConfigError,
  findKey,
  flagName,
  type Given,
  givenIn,
  resolveSettings,
  type Schema,
  type SettingsOf,
  variableName,
} from './schema.js';
import { text, toggle } from './values.js';

export const CONFIG_FILE = {
  config: { kind: text('FILE'), about: 'a JSON file whose keys are these flags' },
} as const satisfies Schema;

function givenAsFlags(table: Schema, args: string[]): Map<string, Given> {
  const options = Object.entries(table).map(([key, { kind }]) => [
    flagName(key),
    { type: kind === toggle ? 'boolean' : 'string' },
  ]);
  const given = new Map<string, Given>();
  for (const token of parseArgs({ args, options: Object.fromEntries(options), strict: false, tokens: true }).tokens) {
    if (token.kind === 'option-terminator') continue;
    // A stray argument may be part of an unquoted secret, so the error does not echo it.
    if (token.kind === 'positional') throw new ConfigError(`Argument ${token.index + 1} is not a command or a flag.`);
    const key = findKey(table, token.name);
    const kind = key === undefined ? undefined : table[key]?.kind;
    if (key === undefined || token.name !== flagName(key) || !kind) {
      const hint = key === undefined ? '' : ` Did you mean --${flagName(key)}?`;
      throw new ConfigError(`${token.rawName} is not a flag.${hint}`);
    }
    const lacksValue = token.value === undefined || (!token.inlineValue && token.value.startsWith('--'));
    if (lacksValue && kind !== toggle) throw new ConfigError(`${token.rawName} needs a value.`);
    const earlier = kind.parseAll && given.get(key)?.value;
    given.set(key, { value: earlier ? `${earlier},${token.value}` : (token.value ?? true), source: token.rawName });
  }
  return given;
}

function givenAsVariables(table: Schema, variables: NodeJS.ProcessEnv): Map<string, Given> {
  const given = new Map<string, Given>();
  for (const key of Object.keys(table)) {
    const source = variableName(key);
    // Compose files and shells leave a variable empty to mean that it is not set.
    if (variables[source]?.trim()) given.set(key, { value: variables[source], source });
  }
  return given;
}

function givenInFile(table: Schema, path: string): Map<string, Given> {
  let options: unknown;
  try {
    options = parseJson(readFileSync(path));
  } catch (error) {
    throw new ConfigError(`The config file ${path} cannot be read: ${messageOf(error)}`);
  }
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new ConfigError(`The config file ${path} must hold a JSON object.`);
  }
  return givenIn(table, options, (name) => `"${name}" in ${path}`);
}

/** A flag wins over a variable, and a variable over the config file. */
export function loadSettings<Table extends Schema>(
  table: Table,
  args: string[],
  variables: NodeJS.ProcessEnv,
): SettingsOf<Table> {
  const withFile = { ...table, ...CONFIG_FILE };
  const given = new Map([...givenAsVariables(withFile, variables), ...givenAsFlags(withFile, args)]);
  const { config } = resolveSettings(CONFIG_FILE, given);
  return resolveSettings(table, config === undefined ? given : new Map([...givenInFile(table, config), ...given]));
}
