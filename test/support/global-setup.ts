import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { type CyrusInfo, startCyrus } from './cyrus.js';
import { type DovecotInfo, startDovecot } from './dovecot.js';
import { startRedis } from './redis.js';
import { tempDirectory } from './temp-directory.js';

declare module 'vitest' {
  interface ProvidedContext {
    dovecot: DovecotInfo;
    /** It admits to no extension but UIDPLUS, so every fallback runs. */
    plainDovecot: DovecotInfo;
    /** It has what the newer extensions rest on, and none of those. */
    olderDovecot: DovecotInfo;
    cyrus: CyrusInfo;
    redisUrl: string;
    /** A worker creates `NAME.request` in this directory, and is answered in `NAME.json`. See worker-setup.ts. */
    sharedServers: { names: string[]; directory: string };
  }
}

const OLDER = 'IMAP4rev1 UIDPLUS ENABLE CONDSTORE SORT THREAD=REFS MOVE METADATA QUOTA';

/**
 * Starts each shared server when a test first injects it. One of each then serves the whole run, so tests keep apart by
 * using accounts of their own.
 */
export default function setUp(project: TestProject) {
  const stops: (() => Promise<unknown>)[] = [];
  function kept<Server extends { stop(): Promise<unknown>; restart?: unknown }>({ stop, restart: _, ...info }: Server) {
    stops.push(stop);
    return info;
  }
  const starters = {
    dovecot: async () => kept(await startDovecot()),
    plainDovecot: async () => kept(await startDovecot('imap_capability = IMAP4rev1 UIDPLUS')),
    olderDovecot: async () => kept(await startDovecot(`imap_capability = ${OLDER}`)),
    cyrus: async () => kept(await startCyrus()),
    redisUrl: async () => kept(await startRedis()).url,
  };

  const directory = tempDirectory('servers');
  async function answer(name: string, start: () => Promise<unknown>) {
    const result = await start().then(
      (value) => ({ value }),
      (error) => ({ error: error.message }),
    );
    // Renamed into place, so that no worker reads half of it.
    writeFileSync(join(directory, name), JSON.stringify(result));
    renameSync(join(directory, name), join(directory, `${name}.json`));
  }

  const answers = new Map<string, Promise<void>>();
  const timer = setInterval(() => {
    for (const [name, start] of Object.entries(starters))
      if (!answers.has(name) && existsSync(join(directory, `${name}.request`))) answers.set(name, answer(name, start));
  }, 20);
  project.provide('sharedServers', { names: Object.keys(starters), directory });

  return async () => {
    clearInterval(timer);
    await Promise.all(answers.values());
    await Promise.all(stops.map((stop) => stop()));
    rmSync(directory, { recursive: true });
  };
}
