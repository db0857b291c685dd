import swagger from '@fastify/swagger';
import Fastify from 'fastify';
import { COOKIE_NAME } from '../src/bindings/http/identity.js';
import { PROBLEM_TYPE } from '../src/bindings/http/problem.js';
import { problem } from '../src/bindings/http/schemas.js';
import { VERSION } from '../src/common/version.js';
import { lemonadeGateway } from '../src/index.js';
import { addExamples, type Operation, PROBLEM_EXAMPLES } from './openapi-examples.js';

/** Moves each schema that has a title into `components`, and refers to it there. */
function hoistNamedSchemas(node: unknown, named: Record<string, unknown>): unknown {
  if (Array.isArray(node)) return node.map((item) => hoistNamedSchemas(item, named));
  if (typeof node !== 'object' || node === null) return node;
  const copy = Object.fromEntries(Object.entries(node).map(([key, value]) => [key, hoistNamedSchemas(value, named)]));
  if (typeof copy.title !== 'string' || copy.type !== 'object') return copy;
  named[copy.title] = copy;
  return { $ref: `#/components/schemas/${copy.title}` };
}

/** An error status means the same on every route, so it is described once, in `shared`. */
function shareProblems({ responses }: Operation, shared: Operation['responses']): void {
  for (const [status, response] of Object.entries(responses)) {
    if (Object.keys(response.content ?? {}).join() !== PROBLEM_TYPE) continue;
    shared[`Problem${status}`] = response;
    Object.assign(responses, { [status]: { $ref: `#/components/responses/Problem${status}` } });
  }
}

/** The OpenAPI document, from the schemas of the routes. */
export async function generateOpenApi(): Promise<object> {
  const app = Fastify();
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: {
        title: 'lemonade-gateway',
        version: VERSION,
        description:
          'Mailboxes, messages and flags as URLs, sending, and IMAP and SMTP themselves through HTTP and WebSocket tunnels.',
        license: { name: 'MIT', identifier: 'MIT' },
      },
      components: {
        securitySchemes: {
          basic: { type: 'http', scheme: 'basic', description: "The mail account's user and password." },
          bearer: {
            type: 'http',
            scheme: 'bearer',
            description: "The value of the session's cookie, or a scoped token.",
          },
          cookie: { type: 'apiKey', in: 'cookie', name: COOKIE_NAME },
        },
      },
      security: [{ basic: [] }, { bearer: [] }, { cookie: [] }],
    },
  });
  await app.register(lemonadeGateway, { imap: 'imap+plain://localhost' });
  await app.ready();
  const document = JSON.parse(JSON.stringify(app.swagger()));
  await app.close();

  // Any read can fail its If-Match.
  for (const { get, head } of Object.values<Record<string, Operation | undefined>>(document.paths)) {
    for (const read of [get, head])
      if (read?.responses[200]) read.responses[412] ??= JSON.parse(JSON.stringify(problem(412)));
  }
  const responses: Operation['responses'] = {};
  for (const operation of Object.values<Record<string, Operation>>(document.paths).flatMap(Object.values)) {
    addExamples(operation);
    shareProblems(operation, responses);
  }
  // The generator takes every body for required, and gives HEAD the name of its GET.
  document.paths['/mail/{mailbox}/expunge'].post.requestBody.required = false;
  for (const { head } of Object.values<{ head?: { operationId: string } }>(document.paths)) {
    if (head) head.operationId = head.operationId.replace(/(?:-head)?$/, 'Headers');
  }

  const schemas = {};
  const [paths, shared] = [document.paths, responses].map((each) => hoistNamedSchemas(each, schemas));
  return {
    ...document,
    components: { ...document.components, schemas, responses: shared, examples: PROBLEM_EXAMPLES },
    paths,
  };
}
