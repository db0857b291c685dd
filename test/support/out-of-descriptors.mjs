// Converts an image, large HTML and small HTML with no, three and all descriptors free, and prints how each ended.
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { HtmlWorker } from '../../dist/mail/content/html.js';
import { convertImage } from '../../dist/mime/images.js';

const GIF = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64');
const limits = { maxImagePixels: 100, commandTimeout: 20_000, maxQueuedRequests: 10 };
const html = new HtmlWorker({ run() {}, reporter: () => console.error });
const outcomeOf = (work) =>
  work.then(
    () => 'done',
    (error) => error.facts?.limit ?? error.message,
  );

const held = [];
try {
  for (;;) held.push(openSync(devNull, 'r'));
} catch (error) {
  if (error.code !== 'EMFILE') throw error;
}
const outcomes = [];
for (const freed of [0, 3, held.length]) {
  for (const descriptor of held.splice(0, freed)) closeSync(descriptor);
  outcomes.push([
    await outcomeOf(convertImage(GIF, 'png', {}, limits)),
    await outcomeOf(html.toText('<p>Ripe</p>'.repeat(10_000), { account: { foldedId: 'a' }, limits })),
    await outcomeOf(html.toText('<p>Ripe</p>', { account: { foldedId: 'a' }, limits })),
  ]);
}
console.log(JSON.stringify(outcomes));
