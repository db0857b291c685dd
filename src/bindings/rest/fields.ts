import Type from 'typebox';
import { invalidRequest } from '../../common/errors.js';
import { IDENTIFIERS } from '../../mail/listing/identifiers.js';
import { parseEntries } from '../../mail/mailboxes/annotation-entries.js';
import type { Extras } from '../../mail/mailboxes/list.js';

export const MESSAGE_EXTRAS = ['preview', 'attachments', 'structure', 'text', 'html', ...IDENTIFIERS];
export const MAILBOX_EXTRAS = ['deleted'];

export const ANNOTATIONS = {
  annotations: Type.Optional(
    Type.Array(Type.String(), { description: 'Entries, such as `/private/comment`, separated by commas.' }),
  ),
};

export function parseFields(lists: string[] = [], known = MESSAGE_EXTRAS): Set<string> {
  const typed = lists.flatMap((list) => list.toLowerCase().split(/[\s,]+/)).filter(Boolean);
  const fields = new Set(typed.map((name) => known.find((field) => field.toLowerCase() === name) ?? name));
  const unknown = [...fields].find((field) => !known.includes(field));
  if (unknown)
    throw invalidRequest(`fields has ${JSON.stringify(unknown.slice(0, 40))}. Here it takes: ${known.join(', ')}.`);
  return fields;
}

export const entriesIn = (lists: string[] | undefined): string[] | undefined =>
  lists && parseEntries(lists.flatMap((list) => list.split(',')).filter((name) => name.trim()));

export const extrasOf = (fields: Set<string>, annotations: string[] | undefined): Extras => ({
  deleted: fields.has('deleted'),
  annotations: entriesIn(annotations),
});
