import { OPENAPI_FILE, readText } from './files.js';

// biome-ignore lint/suspicious/noExplicitAny: any part of the document.
type Node = any;

// Many answers hold these. Any other schema is spelled out where it is used, so that it may gain or change its title.
const LISTED_ONCE = ['Problem', 'ProgressLine', 'Summary', 'Address', 'Attachment', 'Part'];

/** The parameters, headers, statuses and JSON fields of every operation. A test keeps the document up to date. */
export function openApiSurface(document: Node = JSON.parse(readText(OPENAPI_FILE))): string[] {
  const resolve = ({ $ref, ...own }: Node): Node =>
    $ref
      ? $ref
          .split('/')
          .slice(1)
          .reduce((node: Node, key: string) => node[key], document)
      : own;

  /** A client relies on a request's field staying optional, and on a response's field staying required. */
  function* fields(path: string, given: Node, promise: 'optional' | 'required', refs: string[] = []): Iterable<string> {
    if (typeof given !== 'object' || refs.includes(given.$ref)) return;
    const title = given.$ref?.split('/').at(-1);
    if (LISTED_ONCE.includes(title)) return yield `${path}: ${title}`;
    const schema = resolve(given);
    const inner = (suffix: string, child: Node) =>
      fields(path + suffix, child, promise, given.$ref ? [...refs, given.$ref] : refs);
    for (const type of [schema.type ?? []].flat()) yield `${path}: ${type}`;
    for (const value of schema.enum ?? ('const' in schema ? [schema.const] : []))
      yield `${path} = ${JSON.stringify(value)}`;
    for (const choice of [schema.anyOf, schema.oneOf, schema.allOf].flat()) yield* inner('', choice);
    yield* inner('[]', schema.items);
    for (const value of [schema.additionalProperties, ...Object.values(schema.patternProperties ?? {})])
      yield* inner('.*', value);
    for (const [name, child] of Object.entries(schema.properties ?? {})) {
      const presence = schema.required?.includes(name) ? 'required' : 'optional';
      yield `${path}.${name}`;
      if (presence === promise) yield `${path}.${name} is ${promise}`;
      yield* inner(`.${name}`, child);
    }
  }

  function* bodies(path: string, { content = {} }: Node, promise: 'optional' | 'required'): Iterable<string> {
    for (const [type, { schema }] of Object.entries<Node>(content)) {
      yield `${path} ${type}`;
      yield* fields(`${path} ${type} $`, schema, promise);
    }
  }

  function* operation(name: string, { parameters = [], requestBody, responses }: Node): Iterable<string> {
    for (const { in: place, name: key, required, schema } of parameters) {
      const path = `${name} ${place} ${key}`;
      yield path;
      if (!required) yield `${path} is optional`;
      yield* fields(path, schema, 'optional');
    }
    if (!requestBody?.required) yield `${name} request body is optional`;
    yield* bodies(`${name} request`, requestBody ?? {}, 'optional');
    for (const [status, response] of Object.entries<Node>(responses)) {
      // The errors that all routes share are listed once, below.
      if (response.$ref) continue;
      yield `${name} ${status}`;
      yield* bodies(`${name} ${status}`, response, 'required');
    }
  }

  return [
    ...Object.entries<Node>(document.paths).flatMap(([path, methods]) =>
      Object.entries(methods).flatMap(([method, each]) => [...operation(`api ${method.toUpperCase()} ${path}`, each)]),
    ),
    ...LISTED_ONCE.flatMap((title) => [...fields(`schema ${title}`, document.components.schemas[title], 'required')]),
    ...Object.values<Node>(document.components.examples).map(({ value }) => `error ${value.code} ${value.status}`),
  ];
}
