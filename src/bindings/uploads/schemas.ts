import Type from 'typebox';
import { mailProblems, WRITE_HEADERS } from '../account/schemas.js';
import { BODY_STATUSES, BYTES, noContent, only, text } from '../http/schemas.js';
import { TUS_TYPE, TUS_VERSION } from '../http/tus.js';

const common = { tags: ['Sending'], querystring: only({}) };
const params = Type.Object({ id: text('q3Zk1xW0b9Tf7mJc2VhN5sLp8RdY4aGe6UoB') });
const version = { 'Tus-Resumable': Type.String({ enum: [TUS_VERSION], default: TUS_VERSION }) };

export const optionsSchema = {
  tags: common.tags,
  operationId: 'discoverByUploadOptions',
  summary: 'The version, extensions and size limit of tus',
  security: [],
  response: { 204: noContent('See `Tus-Version`, `Tus-Extension` and `Tus-Max-Size`.') },
};

export const createSchema = {
  ...common,
  operationId: 'createUpload',
  summary: 'Begin a resumable upload (tus 1.0)',
  description: `A body of the type \`${TUS_TYPE}\` is the first bytes of the upload.`,
  headers: Type.Object({
    ...version,
    'Upload-Length': Type.Integer({ minimum: 0, examples: [5] }),
    'Upload-Metadata': Type.Optional(
      text('filename YS50eHQ=', 'Keys with values in base64. `filename` and `filetype` describe the attachment.'),
    ),
    ...WRITE_HEADERS.properties,
  }),
  response: {
    201: Type.Object(
      { href: text('/uploads/q3Zk1xW0b9Tf7mJc2VhN5sLp8RdY4aGe6UoB', 'Also in `Location`.') },
      { description: 'Once the upload is complete, `href` is an attachment for `/outbox` and `/drafts`.' },
    ),
    ...mailProblems(...BODY_STATUSES, 404, 409, 410, 412, 422),
  },
};

export const headSchema = {
  ...common,
  operationId: 'getUpload',
  summary: 'Where an upload continues',
  params,
  headers: Type.Object(version),
  response: {
    200: noContent('See `Upload-Offset`, `Upload-Length`, `Upload-Metadata` and `Upload-Expires`.'),
    ...mailProblems(404, 412),
  },
};

export const patchSchema = {
  ...common,
  operationId: 'continueUpload',
  summary: 'Add bytes to an upload',
  params,
  headers: Type.Object({ ...version, 'Upload-Offset': Type.Integer({ minimum: 0, examples: [0] }) }),
  body: { content: { [TUS_TYPE]: { schema: BYTES } } },
  response: {
    204: noContent('`Upload-Offset` is the new offset.'),
    ...mailProblems(...BODY_STATUSES, 404, 409, 412),
  },
};

export const deleteSchema = {
  ...common,
  operationId: 'deleteUpload',
  summary: 'Discard an upload',
  params,
  headers: Type.Object({ ...version, ...WRITE_HEADERS.properties }),
  response: { 204: noContent('The upload was deleted.'), ...mailProblems(404, 409, 410, 412, 422) },
};

export const hiddenSchema = { hide: true, querystring: common.querystring, params };
