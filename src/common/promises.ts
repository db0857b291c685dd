/** Like `Promise.all`, but it throws only once all have settled, so that no work is still running after a failure. */
export async function settleAll<Result>(running: readonly Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(running);
  return Promise.all(running);
}
