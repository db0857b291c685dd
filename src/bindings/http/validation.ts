import type { FastifyInstance, FastifyServerOptions } from 'fastify';
import type { TSchema } from 'typebox';
import { Compile, type Validator } from 'typebox/compile';
import type { TLocalizedValidationError } from 'typebox/error';
import { type GatewayError, invalidRequest } from '../../common/errors.js';
import { toJson } from '../../common/json.js';

type Values = Record<string, unknown>;
type Properties = Record<string, { type?: string; default?: unknown } | undefined>;

/** Stands for a body that is read and validated only after the login. */
export const UNREAD_BODY = Object.freeze({});

// Strict, unlike the usual coercions: `5.9` or `0x5` must never come to mean the message with UID 5.
function fromText(value: unknown, type: string | undefined): unknown {
  if (type === 'array') return [value].flat();
  if (typeof value !== 'string') return value;
  if (type === 'integer' && /^\d{1,16}$/.test(value)) return Number(value);
  if (type === 'boolean' && /^(?:true|1|yes|false|0|no)$/i.test(value)) return /^[t1y]/i.test(value);
  return value;
}

/** Parameter names match in any letter case, since JSON's `uidValidity` is `uidvalidity` in a URL. */
function urlReader(properties: Properties): (values: Values) => Values {
  const names = new Map(Object.keys(properties).map((name) => [name.toLowerCase(), name]));
  const withDefault = [...names.values()].filter((name) => properties[name]?.default !== undefined);
  return (values) => {
    // Without a prototype, `__proto__` is a name like any other.
    const typed: Values = Object.create(null);
    for (const given of Object.keys(values)) {
      const name = names.get(given.toLowerCase()) ?? given;
      typed[name] = fromText(name in typed ? [typed[name], values[given]] : values[given], properties[name]?.type);
    }
    for (const name of withDefault) typed[name] ??= properties[name]?.default;
    return typed;
  };
}

function explain(errors: TLocalizedValidationError[], properties: Properties, isBody: boolean): string {
  const noun = isBody ? 'field' : 'parameter';
  const unknown = errors.find((error) => error.keyword === 'additionalProperties');
  if (unknown) {
    const name = JSON.stringify(unknown.params.additionalProperties[0]?.slice(0, 60));
    return `The ${noun} ${name} is unknown. This URL takes: ${Object.keys(properties).join(', ') || 'none'}.`;
  }
  const [{ instancePath = '', message = 'is not valid' } = {}] = errors;
  if (instancePath !== '') return `The ${noun} ${instancePath.slice(1)} ${message}.`;
  return `The ${isBody ? 'JSON body' : 'URL'} ${message}.`;
}

const isUpstream = (name: string): boolean => name.toLowerCase() === 'upstream';

/** Every URL accepts `upstream`, and authentication has already read it. */
function withoutUpstream(query: Values): Values {
  if (!Object.keys(query).some(isUpstream)) return query;
  return Object.fromEntries(Object.entries(query).filter(([name]) => !isUpstream(name)));
}

export function lazyValidator(schema: TSchema, isBody: boolean): (value: unknown) => GatewayError | undefined {
  // Compiled on first use, since compiling every schema would take a fifth of the start-up time.
  let validator: Validator | undefined;
  const { properties = {} } = schema as { properties?: Properties };
  return (value) => {
    validator ??= Compile(schema);
    return validator.Check(value) ? undefined : invalidRequest(explain(validator.Errors(value), properties, isBody));
  };
}

function notUsed(): never {
  throw new Error('A route with a schema was added outside the scope of useSchemas.');
}

/** For an application all of whose routes are under `useSchemas`. Without it, Fastify loads Ajv and a serializer. */
export const WITHOUT_DEFAULT_COMPILERS: FastifyServerOptions = {
  schemaController: { compilersFactory: { buildValidator: notUsed, buildSerializer: notUsed } },
};

/** Validates requests against their routes' schemas, independently of a host application's validator. */
export function useSchemas(app: FastifyInstance): void {
  app.setValidatorCompiler<TSchema>(({ schema, httpPart, contentType }) => {
    // The schemas of headers, streamed bodies and multi-type bodies are only for the OpenAPI document.
    if (httpPart === 'headers' || contentType || !('properties' in schema)) return () => true;
    const validate = lazyValidator(schema, httpPart === 'body');
    let readUrl: ReturnType<typeof urlReader> | undefined;
    const fromUrl = (values: Values) => {
      readUrl ??= urlReader(schema.properties as Properties);
      return readUrl(values);
    };
    return (given) => {
      if (given === UNREAD_BODY) return true;
      const value = httpPart === 'body' ? (given ?? {}) : fromUrl(given);
      const error = validate(httpPart === 'body' ? value : withoutUpstream(value));
      return error ? { error } : { value };
    };
  });
  // The trailing newline keeps a shell's prompt on its own line.
  app.setSerializerCompiler(() => (data) => `${toJson(data)}\n`);
}
