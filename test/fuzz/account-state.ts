import { deflateRawSync } from 'node:zlib';
import { GatewayError } from '../../src/common/errors.js';
import { fromRow, parseToken, toRow } from '../../src/mail/whole-account/state-token.js';
import { type Target, unless } from './mutate.js';

const rest = { window: 5, floor: 3, unsent: [3, 2], stale: [7, 1], staleHash: 'abcdefghijkl' };
const json = JSON.stringify({ of: 'abcdefgh', more: true, rows: [['INBOX', 7, 10, 9, 2, 'm12', rest]] });
const pack = (text: string) => `1.a${deflateRawSync(text).toString('base64url')}`;
const rewritten = (text: string) =>
  unless([GatewayError], () => parseToken(text)?.rows.map((row) => toRow(row[0], fromRow(row))));

export const accountStates: Target = {
  seeds: [json, pack(json)],
  tokens: [...' ",:{[].a', 'null', '1.a'],
  read: (input) => [rewritten(input), rewritten(pack(input))],
};
