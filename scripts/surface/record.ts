// Run at a release. It adds the present surface to the released one, and removes nothing.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { RELEASED_FILE, ROOT } from './files.js';
import { presentSurface, releasedSurface } from './surface.js';

const released = releasedSurface();
const all = [...new Set([...released, ...(await presentSurface())])].sort();
writeFileSync(join(ROOT, RELEASED_FILE), `${all.join('\n')}\n`);
console.log(`Added ${all.length - released.length} lines to ${RELEASED_FILE}.`);
