import { invalidRequest } from '../../common/errors.js';
import type { XmlElement } from '../../xml/read.js';
import { element, escapeXml } from '../../xml/write.js';
import { childOf, namesOf, type PropertyName, propstat, response } from './multistatus.js';

/** As a summary has it, which is also how most properties show it. */
interface Time {
  isoTime: string;
}

/** Null or undefined if the resource lacks the property. */
export type PropertyValue = string | number | bigint | boolean | Time | { xml: string } | null | undefined;

export const isTime = (value: PropertyValue): value is Time =>
  typeof value === 'object' && value !== null && 'isoTime' in value;

/** Property getters, by tag. */
export type Properties<Resource> = ReadonlyMap<string, (resource: Resource) => PropertyValue>;

/** `prop` selects only `names`, `allprop` all properties plus `names`, and `propname` all names without values. */
export interface Wanted {
  kind: 'prop' | 'allprop' | 'propname';
  names: PropertyName[];
}

export const EVERYTHING: Wanted = { kind: 'allprop', names: [] };

export function wantedIn(parent: XmlElement): Wanted {
  const kind = (['prop', 'allprop', 'propname'] as const).find((name) => childOf(parent, name));
  if (!kind) throw invalidRequest(`${parent.name} must hold prop, allprop or propname, in the namespace DAV:.`);
  return { kind, names: namesOf(childOf(parent, kind === 'prop' ? kind : 'include')?.children ?? []) };
}

function contentOf(value: NonNullable<PropertyValue>, tag: string): string {
  if (typeof value !== 'object') return typeof value === 'string' ? escapeXml(value) : `${value}`;
  if (!isTime(value)) return value.xml;
  return tag === 'D:getlastmodified' ? new Date(value.isoTime).toUTCString() : value.isoTime;
}

/** Returns a function that renders the DAV:response of one resource. */
export function describer<Resource>(properties: Properties<Resource>, { kind, names }: Wanted) {
  const named = new Set(names.map(({ tag }) => tag));
  const tags = [...new Set([...(kind === 'prop' ? [] : properties.keys()), ...named])];
  const readers = tags.map((tag) => [tag, properties.get(tag), `<${tag}>`, `</${tag.split(' ', 1)}>`] as const);
  return (href: string, resource: Resource): string => {
    // Arrays and `join`, since repeated concatenation makes many times the work for the garbage collector.
    const [found, missing]: [string[], string[]] = [[], []];
    for (const [tag, read, start, end] of readers) {
      const value = read?.(resource) ?? undefined;
      if (value !== undefined) found.push(start, kind === 'propname' ? '' : contentOf(value, tag), end);
      else if (named.has(tag)) missing.push(element(tag));
    }
    return response(href, propstat(found.join(''), 200) + propstat(missing.join(''), 404));
  };
}
