import { readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');
export const OPENAPI_FILE = 'openapi/openapi.json';
export const RELEASED_FILE = 'test/released-surface.txt';

export const readText = (path: string) => readFileSync(join(ROOT, path), 'utf8');
