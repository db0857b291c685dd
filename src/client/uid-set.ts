/** The inclusive ranges of a UID set such as `1:4,9`, in ascending order. */
export const uidRanges = (set: string): [first: number, last: number][] =>
  (set.match(/[\d:]+/g) ?? [])
    .map((range) => range.split(':').map(Number))
    .map((ends): [number, number] => [Math.min(...ends), Math.max(...ends)])
    .sort((a, b) => a[0] - b[0]);

/** Returns a membership test for a UID set. It must be called with ascending UIDs. */
export function ascendingTestOf(set: string): (uid: number) => boolean {
  const ranges = uidRanges(set);
  let index = 0;
  return (uid) => {
    while ((ranges[index]?.[1] ?? uid) < uid) index++;
    return (ranges[index]?.[0] ?? uid + 1) <= uid;
  };
}
