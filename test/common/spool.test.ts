import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { Spool } from '../../src/common/spool.js';

const chunks = Array.from({ length: 300 }, (_, index) => Buffer.alloc(10_001, `confidential ${index} `));

// Only /proc shows a file that has no name.
const itOnLinux = it.runIf(process.platform === 'linux');

function openSpoolFiles(): string[] {
  const targetOf = (path: string) => {
    try {
      return readlinkSync(path);
    } catch {
      return '';
    }
  };
  const paths = readdirSync('/proc/self/fd').map((descriptor) => `/proc/self/fd/${descriptor}`);
  return paths.filter((path) => /lemonade-\w+ \(deleted\)$/.test(targetOf(path)));
}

itOnLinux('gives back what it took, through a file that has no name and no readable mail', async () => {
  const spool = await Spool.from(Readable.from(chunks));
  const [file] = openSpoolFiles();
  const onDisk = readFileSync(file);
  expect([onDisk.length > 1_000_000, onDisk.includes('confidential')]).toEqual([true, false]);
  expect([spool.size, (await buffer(spool.read())).equals(Buffer.concat(chunks))]).toEqual([3_000_300, true]);
  await spool.discard();
  expect(openSpoolFiles()).toEqual([]);
});

itOnLinux('closes its file when the source fails', async () => {
  async function* cutShort() {
    yield* chunks;
    throw new Error('cut');
  }
  await expect(Spool.from(cutShort())).rejects.toThrow('cut');
  expect(openSpoolFiles()).toEqual([]);
});
