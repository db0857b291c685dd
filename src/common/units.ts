export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

type Units = readonly (readonly [name: string, size: number])[];

const SIZE_UNITS: Units = [
  ['GiB', GiB],
  ['MiB', MiB],
  ['KiB', KiB],
];
const TIME_UNITS: Units = [
  ['h', HOUR],
  ['min', MINUTE],
  ['s', SECOND],
];

function inLargestWholeUnit(amount: number, units: Units, smallest: string): string {
  const [name, size] = units.find(([, size]) => amount % size === 0) ?? [smallest, 1];
  return `${amount / size} ${name}`;
}

export const formatSize = (bytes: number): string => inLargestWholeUnit(bytes, SIZE_UNITS, 'bytes');
export const formatDuration = (milliseconds: number): string => inLargestWholeUnit(milliseconds, TIME_UNITS, 'ms');
