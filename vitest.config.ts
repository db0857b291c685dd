import { defineConfig } from 'vitest/config';
import { unitFiles } from './test/support/unit-files.js';

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'unit' ? unitFiles() : ['test/**/*.test.ts'],
    globalSetup: ['test/support/corpus-notice.ts', 'test/support/global-setup.ts'],
    setupFiles: ['test/support/worker-setup.ts'],
    // Most of a test's time is spent waiting for a server.
    maxWorkers: 3,
    // Loading and warming the gateway anew for each file would add a third to the run.
    isolate: false,
    testTimeout: 30_000,
    hookTimeout: 30_000,
    expect: { requireAssertions: true, poll: { timeout: 10_000, interval: 20 } },
  },
}));
