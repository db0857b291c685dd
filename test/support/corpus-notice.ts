import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';

/** Ends a run that lacked the corpus by saying so, as Vitest only counts the tests that it skips. */
export default function setUp({ vitest, config }: TestProject) {
  const corpus = join(config.root, '../shared/corpus');
  const readsCorpus = (file: string) => readFileSync(file, 'utf8').includes('existsSync(CORPUS)');
  return () => {
    if (existsSync(corpus) || !vitest.state.getFilepaths().some(readsCorpus)) return;
    console.log(`The corpus tests were SKIPPED, as ${corpus} does not exist.`);
    console.log("They read other projects' samples, which are not in this repository. See docs/testing.md.\n");
  };
}
