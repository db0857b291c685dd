import type { IncomingMessage, ServerResponse } from 'node:http';
import type { TypeBoxTypeProvider } from '@fastify/type-provider-typebox';
import type { FastifyBaseLogger, FastifyInstance, RawServerDefault } from 'fastify';
import Type, { type TProperties, type TSchema } from 'typebox';
import { groupBy } from '../../common/lists.js';
import { PROBLEM_TYPE, STATUS_OF_ERROR } from './problem.js';

declare module 'fastify' {
  interface FastifySchema {
    /** Hides the route from the OpenAPI document. */
    hide?: boolean;
  }
  interface FastifyContextConfig {
    /** The route accepts WebSocket upgrades and stream tokens. */
    isStream?: boolean;
  }
}

export type TypedApp = FastifyInstance<
  RawServerDefault,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  TypeBoxTypeProvider
>;

export const nullable = <Schema extends TSchema>(schema: Schema, description?: string) =>
  Type.Union([schema, Type.Null()], description ? { description } : {});

export const Rejected = Type.Array(
  Type.Object({
    address: Type.String({ examples: ['nobody@example.com'] }),
    code: Type.Integer({ examples: [550], description: 'The SMTP reply code. 4xx is a temporary failure.' }),
    detail: Type.String({ examples: ['5.1.1 No such user'] }),
  }),
  { description: 'The recipients that were refused.' },
);

export const Problem = Type.Object(
  {
    type: Type.String(),
    title: Type.String(),
    status: Type.Integer(),
    code: Type.Enum(Object.keys(STATUS_OF_ERROR), { description: 'Stable: programs should branch on this.' }),
    detail: Type.String({ description: 'The cause, for people.' }),
    limit: Type.Optional(Type.String({ description: 'The setting that was exceeded.' })),
    rejected: Type.Optional(Rejected),
    retryAfterSeconds: Type.Optional(Type.Integer()),
    uidValidity: Type.Optional(Type.Integer({ description: "The mailbox's present UIDVALIDITY." })),
    updated: Type.Optional(Type.Array(Type.Integer(), { description: 'The UIDs changed before the failure.' })),
    uids: Type.Optional(
      Type.Record(Type.String(), nullable(Type.Integer()), {
        description: 'The copies that a partial copy or move made. For an import, UIDs by position in the file.',
      }),
    ),
    imported: Type.Optional(Type.Integer({ description: 'How many messages an import has stored.' })),
    inDoubt: Type.Optional(Type.Array(Type.Integer(), { description: 'The positions that it may have stored too.' })),
  },
  { title: 'Problem' },
);

export const content = (description: string, type: string, schema: TSchema) => ({
  description,
  content: { [type]: { schema } },
});

export const BYTES = Type.String({ format: 'binary' });

export const noContent = (description: string) => Type.Null({ description });

// Made once, since nearly every route lists a dozen of them.
const PROBLEMS = new Map(
  [...groupBy(Object.entries(STATUS_OF_ERROR), ([, status]) => status)].map(([status, entries]) => [
    status,
    content(entries.map(([code]) => `\`${code}\``).join(', '), PROBLEM_TYPE, Problem),
  ]),
);

/** The problem document for a status, with its codes. */
export const problem = (status: number) => PROBLEMS.get(status) ?? content('', PROBLEM_TYPE, Problem);

/** The problems that a route can answer with, by status. */
export function problems(...statuses: number[]): object {
  return Object.fromEntries([...statuses, 500].map((status) => [status, problem(status)]));
}

/** An object in which an unknown name is an error, so that a typing mistake is never ignored. */
export const only = <Properties extends TProperties>(properties: Properties) =>
  Type.Object(properties, { additionalProperties: false });

export const text = (example: string, description?: string) => Type.String({ examples: [example], description });

export const count = (example: number, description?: string) => Type.Integer({ examples: [example], description });

/** An integer that may exceed 2^53, and is serialised with all its digits. */
export const amount = (example: number, description?: string) =>
  Type.Unsafe<number | bigint>(count(example, description));

export const BODY_STATUSES = [408, 413, 415];
