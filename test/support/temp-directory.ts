import { chmodSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Readable by the users that the servers change to. */
export function tempDirectory(name: string): string {
  const directory = mkdtempSync(join(tmpdir(), `lemonade-${name}-`));
  chmodSync(directory, 0o755);
  return directory;
}
