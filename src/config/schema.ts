import { messageOf } from '../common/errors.js';
import type { Kind } from './values.js';

export interface Setting<Value> {
  kind: Kind<Value>;
  about: string;
  /** The default, as a user would type it. */
  preset?: string;
  /** What the value `auto` stands for. It may use the settings that come before it in the table. */
  auto?: (earlier: Readonly<Record<string, unknown>>) => number;
  /** What is given once this value's consequences are added. It can affect only the settings that come after it. */
  expand?(value: Value, given: ReadonlyMap<string, Given>): Map<string, Given>;
}

export type Schema = Record<string, Setting<unknown>>;

export type SettingsOf<Table extends Schema> = {
  readonly [Key in keyof Table]: Table[Key] extends Setting<infer Value>
    ? Table[Key] extends { preset: string }
      ? Value
      : Value | undefined
    : never;
};

/** Settings as a program or a config file gives them. */
export type OptionsOf<Table extends Schema> = {
  [Key in keyof Table]?: string | number | boolean | readonly string[] | Record<string, object>;
};

/** A value as it was given, and what to call its source in an error. */
export interface Given {
  value: unknown;
  source: string;
}

export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}

export const pick = <Table extends Schema, Key extends keyof Table>(table: Table, ...keys: Key[]): Pick<Table, Key> =>
  Object.fromEntries(keys.map((key) => [key, table[key]])) as Pick<Table, Key>;

export const flagName = (key: string): string => key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

export const variableName = (key: string): string => `LEMONADE_${flagName(key).replaceAll('-', '_').toUpperCase()}`;

const bareName = (name: string): string => name.replace(/[-_\s]/g, '').toLowerCase();

/** `logLevel`, `log-level` and `LOG_LEVEL` all name one setting. */
export function findKey(table: Schema, name: string): string | undefined {
  return Object.keys(table).find((key) => bareName(key) === bareName(name));
}

/** The entries of an object of options, by their keys in the table. */
export function givenIn(table: Schema, options: object, describe: (name: string) => string): Map<string, Given> {
  const given = new Map<string, Given>();
  for (const [name, value] of Object.entries(options)) {
    const key = findKey(table, name);
    if (key === undefined) throw new ConfigError(`${describe(name)} is not a setting.`);
    if (value !== undefined && value !== null) given.set(key, { value, source: describe(name) });
  }
  return given;
}

function parseValue(kind: Kind<unknown>, value: unknown): unknown {
  const isPlain = (item: unknown) => ['string', 'number', 'boolean'].includes(typeof item);
  if (isPlain(value)) return kind.parse(String(value).trim());
  if (kind.parseAll && Array.isArray(value) && value.every(isPlain)) return kind.parseAll(value.map(String));
  if (kind.parseObject && typeof value === 'object' && value) return kind.parseObject(value);
  throw new Error(kind.parseAll ? 'must be text or a list of texts' : 'must be a single value');
}

export function resolveSettings<Table extends Schema>(table: Table, typed: Map<string, Given>): SettingsOf<Table> {
  let given = typed;
  const settings: Record<string, unknown> = {};
  for (const [key, { kind, preset, auto, expand }] of Object.entries(table)) {
    const { value, source } = given.get(key) ?? { value: preset, source: key };
    try {
      if (auto && /^\s*auto\s*$/i.test(String(value))) settings[key] = auto(settings);
      else settings[key] = value === undefined ? undefined : parseValue(kind, value);
      if (expand) given = expand(settings[key], given);
    } catch (error) {
      throw error instanceof ConfigError ? error : new ConfigError(`${source} ${messageOf(error)}.`);
    }
  }
  return settings as SettingsOf<Table>;
}
