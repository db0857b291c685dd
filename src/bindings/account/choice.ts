import Type from 'typebox';
import { invalidRequest } from '../../common/errors.js';
import { UidSet } from '../../imap/wire/uid-set.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import { compileFilter, FILTER_NAMES, type Filter, isGiven, type Search } from '../../mail/search/filter.js';
import type { Choice } from '../../mail/search/find.js';
import { hasEmptyText } from '../../mail/search/query.js';
import { UidList } from './schemas.js';

const filter = (description: string) => Type.Optional(Type.String({ description }));
const flags = (description: string) => Type.Optional(Type.Array(Type.String(), { description }));

const TIME = 'Such as `2026-02-01` (midnight UTC), `2026-02-01T10:00:00+01:00` or `1-Feb-2026`.';

export const FILTERS = {
  from: filter('Only mail with this text in From.'),
  to: filter('Only mail with this text in To.'),
  cc: filter('Only mail with this text in Cc.'),
  subject: filter('Only mail with this text in its subject.'),
  text: filter('Only mail with this text in its headers or body.'),
  words: filter('Only mail with all of these words, in any order, in its headers or body. Quotes make a phrase.'),
  attachmentType: filter('Only mail with an attachment of this type: `application/pdf`, `image/*`, `*`, or a list.'),
  since: filter(`Only mail received at or after this time. ${TIME}`),
  before: filter(`Only mail received before this time. ${TIME}`),
  flag: flags('Only mail with all of these flags, such as `flagged`.'),
  unflag: flags('Only mail with none of these flags, such as `seen`.'),
  larger: filter('Only mail larger than this: bytes, or such as `5MiB`.'),
  smaller: filter('Only mail smaller than this.'),
  q: filter('IMAP SEARCH keys, such as `OR FROM shop SUBJECT "two words"`.'),
};

const Uids = Type.String({ description: '`9:*` is 9 and up. `1-5` is `1:5`.', examples: ['1:5,9:*'] });

export const UIDS_IN_URL = { uids: Type.Optional(Uids) };
export const UIDS_IN_BODY = {
  uids: Type.Optional(Type.Union([Uids, UidList, Type.Integer()], { description: 'For a set too long for a URL.' })),
};

interface WithUids {
  uids?: string | number | number[];
}

/** A value that may be given in the URL or in the body, but not both. */
export function eitherOf<Value>(name: string, inUrl: Value | undefined, inBody: Value | undefined): Value | undefined {
  if (inUrl !== undefined && inBody !== undefined) throw invalidRequest(`${name} is in both the URL and the body.`);
  return inUrl ?? inBody;
}

export function uidsIn(query: WithUids, body: WithUids = {}): UidSet | undefined {
  const uids = eitherOf('uids', query.uids, body.uids);
  return uids === undefined ? undefined : UidSet.parse(String(uids));
}

export const searchIn = (query: Filter, { context }: MailboxRef): Search | undefined =>
  compileFilter(query, context.limits.maxNesting);

/** For a write. An empty value is most often a shell variable that was not set, and must never mean "every message". */
export function choiceToChange(query: Filter & WithUids, body: WithUids, mailbox: MailboxRef): Choice {
  const hasEmpty = (value: string | string[] | undefined) =>
    Array.isArray(value) ? value.some((each) => !isGiven([each])) : value !== undefined && !isGiven(value);
  const empty = FILTER_NAMES.find((name) => hasEmpty(query[name]));
  if (empty) throw invalidRequest(`${empty} is empty, and so would match every message.`);
  const choice = { uids: uidsIn(query, body), search: searchIn(query, mailbox) };
  if (hasEmptyText(choice.search?.keys ?? []))
    throw invalidRequest('q has empty text, which every message would match.');
  if (choice.uids || choice.search) return choice;
  throw invalidRequest('uids is missing. Give a set such as 1:5,9, or 1:* for every message, or a filter.');
}
