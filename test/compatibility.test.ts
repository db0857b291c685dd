import { expect, it } from 'vitest';
import { openApiSurface } from '../scripts/surface/openapi.js';
import { presentSurface, releasedSurface } from '../scripts/surface/surface.js';
import { OPENAPI } from './support/openapi.js';

function missingFrom(present: string[], released: string[]): string[] {
  const lines = new Set(present);
  return released.filter((line) => !lines.has(line));
}

it('still has all that was released', async () => {
  const released = releasedSurface();
  expect([released.length > 3000, missingFrom(await presentSurface(), released)]).toEqual([true, []]);
});

const MOVE = 'api POST /mail/{mailbox}/move';
const moveIn = (document: any) => document.paths['/mail/{mailbox}/move'].post;

it.each<[string, (document: any) => unknown]>([
  [`${MOVE} 200`, ({ paths }) => delete paths['/mail/{mailbox}/move']],
  [`${MOVE} query uids`, (document) => moveIn(document).parameters.splice(0)],
  [
    `${MOVE} request application/json $.uids is optional`,
    (document) => moveIn(document).requestBody.content['application/json'].schema.required.push('uids'),
  ],
  [
    `${MOVE} 200 application/json $.uidValidity is required`,
    ({ components }) => delete components.schemas.Transferred.required,
  ],
  ['schema Summary.subject', ({ components }) => delete components.schemas.Summary.properties.subject],
  ['error too_big 413', ({ components }) => Object.assign(components.examples.too_big.value, { status: 400 })],
])('notices the loss of "%s"', (line, breakIt) => {
  const document = structuredClone(OPENAPI);
  breakIt(document);
  expect(missingFrom(openApiSurface(document), releasedSurface())).toContain(line);
});
