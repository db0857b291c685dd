import Type from 'typebox';
import { MessageParams, mailboxProblems, mailboxQuery, WRITE_HEADERS, writeProblems } from '../account/schemas.js';
import { JSON_TYPE } from '../http/media-types.js';
import { BODY_STATUSES, BYTES, count, noContent, only, text } from '../http/schemas.js';
import { Fields, FORM_TYPE, Warning } from './schemas.js';

const EXAMPLE = { to: 'you@example.com', subject: 'Lemons', text: 'They are nearly' };

const common = { tags: ['Sending'], querystring: only({}) };
const oneDraft = { params: Type.Object({ uid: MessageParams.properties.uid }), querystring: mailboxQuery({}) };
const body = {
  content: {
    [JSON_TYPE]: { schema: Type.Object(Fields.properties, { additionalProperties: false, examples: [EXAMPLE] }) },
    [FORM_TYPE]: { schema: Type.Object({ ...Fields.properties, attachments: Type.Optional(Type.Array(BYTES)) }) },
  },
};
const saved = {
  href: text('/drafts/7'),
  uid: count(7),
  uidValidity: Type.Optional(count(1_767_225_600, 'That of Drafts. Give it as `uidvalidity` wherever `href` is used.')),
};

export const createSchema = {
  ...common,
  operationId: 'createDraft',
  summary: 'Save a new draft. No field is required',
  headers: WRITE_HEADERS,
  body,
  response: {
    201: Type.Object(saved, { description: 'The draft is in the Drafts mailbox.' }),
    ...writeProblems(...BODY_STATUSES),
  },
};

export const readSchema = {
  ...common,
  operationId: 'getDraft',
  summary: 'A draft, in the fields that save it',
  ...oneDraft,
  response: {
    200: Type.Object(Fields.properties, { description: 'Its `html` is not sanitised.', examples: [EXAMPLE] }),
    ...mailboxProblems(413),
  },
};

export const replaceSchema = {
  ...common,
  operationId: 'replaceDraft',
  summary: 'Store a new version of a draft, and then remove this one',
  ...oneDraft,
  headers: WRITE_HEADERS,
  body,
  response: {
    200: Type.Object(
      { ...saved, warnings: Type.Optional(Type.Array(Warning, { description: 'The old version may be left.' })) },
      {
        description: 'The new version, which has another URL.',
        examples: [{ href: '/drafts/8', uid: 8, uidValidity: 1_767_225_600 }],
      },
    ),
    ...writeProblems(...BODY_STATUSES),
  },
};

export const deleteSchema = {
  ...common,
  operationId: 'deleteDraft',
  summary: 'Discard a draft',
  ...oneDraft,
  headers: WRITE_HEADERS,
  response: { 204: noContent('The draft was deleted.'), ...writeProblems(413) },
};
