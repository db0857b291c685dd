import { DAY } from '../../common/units.js';
import { parseOffset } from './components.js';
import type { Zone } from './defined-zone.js';
import { ianaNameOf } from './windows-zones.js';

type OffsetAt = (time: number) => number;

function offsetsOf(timeZone: string): OffsetAt | undefined {
  try {
    const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
    return (time) => parseOffset(format.format(time)) || 0;
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

let zonesByCity: Map<string | undefined, string> | undefined;

/** For Outlook's labels, such as `(UTC+01:00) Amsterdam, Berlin`: the first city's zone, if it has that offset. */
function offsetsOfLabel(label: string, year: number): OffsetAt | undefined {
  const [, offset = '', cities = ''] = /^\((?:UTC|GMT)([^)]*)\) *(.*)/.exec(label) ?? [];
  if (!cities) return undefined;
  zonesByCity ??= new Map(Intl.supportedValuesOf('timeZone').map((zone) => [zone.split('/').at(-1), zone]));
  const byCity = cities.split(/[,:/]/).map((city) => zonesByCity?.get(city.trim().replaceAll(' ', '_')));
  const name = ianaNameOf(cities.replace(/ Time \(US (?:&|and) Canada\)$/, '')) ?? byCity.find(Boolean);
  const offsetAt = name ? offsetsOf(name) : undefined;
  const standard = offsetAt && Math.min(offsetAt(Date.UTC(year, 0)), offsetAt(Date.UTC(year, 6)));
  return standard === (offset ? parseOffset(offset) : 0) ? offsetAt : undefined;
}

/** The zone of an IANA or Windows name. Abbreviations are refused, since IST or BST stand for several zones. */
export function namedZone(name: string): Zone {
  // Some programs put a path before the IANA name.
  const names = [ianaNameOf(name) ?? name, ...[-3, -2].map((count) => name.split('/').slice(count).join('/'))];
  const known = [...new Set(names)].map((each) => (/\/|^(?:UTC|GMT)$/i.test(each) ? offsetsOf(each) : undefined));
  return (clock) => {
    const offsetAt = known.find(Boolean) ?? offsetsOfLabel(name, new Date(clock).getUTCFullYear());
    if (!offsetAt) return undefined;
    const [before, after] = [offsetAt(clock - DAY), offsetAt(clock + DAY)];
    // A time that is skipped or repeated has the offset from before the change (RFC 5545 §3.3.5).
    return clock - ([before, after].find((offset) => offsetAt(clock - offset) === offset) ?? before);
  };
}
