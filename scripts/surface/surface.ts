import { commandSurface } from './commands.js';
import { exportSurface } from './exports.js';
import { RELEASED_FILE, readText } from './files.js';
import { httpSurface } from './http.js';
import { openApiSurface } from './openapi.js';

/** What users can rely on, one fact to a line. It needs the built package. */
export async function presentSurface(): Promise<string[]> {
  return [...openApiSurface(), ...(await httpSurface()), ...commandSurface(), ...(await exportSurface())];
}

export const releasedSurface = (): string[] => readText(RELEASED_FILE).split('\n').filter(Boolean);
