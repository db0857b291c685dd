// Writes the client library's types and routes from the OpenAPI document.
import { readFileSync, writeFileSync } from 'node:fs';
import { compile } from 'json-schema-to-typescript';

const { paths, components } = JSON.parse(readFileSync(new URL('../openapi/openapi.json', import.meta.url), 'utf8'));

const JSON_TYPE = 'application/json';
const HTML_TYPE = 'text/html';
// `importMbox` sends this body, so `appendMessage` leaves out both it and the answer to it.
const MBOX_TYPE = 'application/mbox';
const OTHER_BODIES = { 'message/rfc822': 'string | Uint8Array | Blob', 'multipart/form-data': 'FormData' };
// The library has its own way to each of these, or they repeat another.
const LEFT_OUT = /^(?:discoverBy|endStream|getEvents|appendMessageByPut|appendFile|\w+Upload$)/;

// The DOM types a PushSubscription and its JSON more loosely than the gateway does.
const WEB_PUSH = { tsType: '{ endpoint?: string; expirationTime?: number | null; keys?: Record<string, string> }' };
paths['/subscriptions'].post.requestBody.content[JSON_TYPE].schema.properties.webPush = WEB_PUSH;

/** A schema with only a description allows any value, but the compiler would make an object of it. */
function markUnknown(key, value) {
  if (key !== 'properties') return value;
  const marked = (schema) => (Object.keys(schema).join() === 'description' ? { ...schema, tsType: 'unknown' } : schema);
  return Object.fromEntries(Object.entries(value).map(([name, schema]) => [name, marked(schema)]));
}

const object = (properties, required = Object.keys(properties)) => ({ type: 'object', properties, required });

function requestOf({ parameters = [], requestBody }) {
  // `progress` is for NDJSON alone.
  const given = parameters.filter((each) => each.in !== 'header' && each.name !== 'progress');
  const properties = Object.fromEntries(
    given.map(({ name, schema, description }) => [name, { description, ...schema }]),
  );
  // As a listing has it, where IMAP2bis has none.
  if (properties.uid) properties.uid = { type: ['integer', 'null'] };
  const required = given.filter((each) => each.required).map(({ name }) => name);
  const bodies = Object.entries(requestBody?.content ?? {})
    .filter(([type]) => type !== MBOX_TYPE)
    .map(([type, { schema }]) => (type === JSON_TYPE ? schema : { tsType: OTHER_BODIES[type] }));
  if (bodies.length > 0) properties.body = { anyOf: bodies };
  if (requestBody?.required) required.push('body');
  return given.length + bodies.length > 0 ? object(properties, required) : { tsType: 'object' };
}

function answerOf({ responses, requestBody }) {
  const schema = (responses[200] ?? responses[201])?.content?.[JSON_TYPE]?.schema;
  if (requestBody?.content[MBOX_TYPE]) return schema.anyOf[0];
  if (responses[200]?.content?.[HTML_TYPE]) return { type: 'string' };
  return schema ?? (responses[204] && { tsType: 'undefined' });
}

const operations = Object.entries(paths)
  .flatMap(([path, methods]) => Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation })))
  .filter((each) => each.method !== 'head' && answerOf(each) && !LEFT_OUT.test(each.operationId));
const byName = (describe) => Object.fromEntries(operations.map((each) => [each.operationId, describe(each)]));

const described = byName((each) => ({
  description: each.summary,
  ...object({ request: requestOf(each), answer: answerOf(each) }),
}));
const schemas = {
  ...components.schemas,
  EventsQuery: requestOf(paths['/events'].get),
  Imported: paths['/mail/{mailbox}/'].post.responses[201].content[JSON_TYPE].schema.anyOf[1],
};
const document = JSON.stringify({ ...object(described), definitions: schemas }, markUnknown).replaceAll(
  '#/components/schemas/',
  '#/definitions/',
);
const types = await compile(JSON.parse(document), 'Operations', {
  bannerComment: '// Written by scripts/client-types.mjs at each build.',
  additionalProperties: false,
  unreachableDefinitions: true,
  ignoreMinAndMaxItems: true,
});
const routes = byName(({ method, path }) => [method.toUpperCase(), path]);
writeFileSync(
  new URL('../src/client/api.generated.ts', import.meta.url),
  `${types}\nexport const ROUTES: Record<keyof Operations, [string, string]> = ${JSON.stringify(routes)};\n`,
);
