import { offers } from '../capabilities.js';
import { hasAttribute } from '../commands/list.js';
import { type ListedMailbox, readList } from '../responses/mailboxes.js';
import { encodeInline } from '../wire/encoder.js';
import { normalizeInbox } from '../wire/mailbox-name.js';
import type { UntaggedResponse } from '../wire/parser.js';
import { type ByteString, ImapSyntaxError } from '../wire/scanner.js';
import { quoted } from './arguments.js';
import { type Completion, completed, type Extension, mayHave, type Server } from './extension.js';
import { type ListRequest, parseList } from './list-command.js';
import { ancestorsOf, PatternMatcher } from './list-pattern.js';

type Mailboxes = Map<ByteString, Pick<ListedMailbox, 'delimiter' | 'attributes'>>;

const MAX_PATTERNS = 100;
const MAX_PATTERN_LENGTH = 1024;
const SPECIAL_USE = /^\\(?:All|Archive|Drafts|Flagged|Important|Junk|Sent|Trash)$/i;

function check({ selection, reference, patterns, returns }: ListRequest, { capabilities }: Server): void {
  const known = ['SUBSCRIBED', ...(offers(capabilities, 'SPECIAL-USE') ? ['SPECIAL-USE'] : [])];
  const unknown =
    [...selection.keys()].find((name) => ![...known, 'REMOTE', 'RECURSIVEMATCH'].includes(name)) ??
    [...returns.keys()].find((name) => ![...known, 'CHILDREN'].includes(name));
  if (unknown) throw new ImapSyntaxError(`the option ${unknown.slice(0, 40)} is unknown`);
  if (selection.has('RECURSIVEMATCH') && !selection.has('SUBSCRIBED'))
    throw new ImapSyntaxError('RECURSIVEMATCH needs SUBSCRIBED');
  if (
    patterns.length === 0 ||
    patterns.length > MAX_PATTERNS ||
    patterns.some(({ length }) => reference.length + length > MAX_PATTERN_LENGTH)
  ) {
    throw new ImapSyntaxError(`it takes from 1 to ${MAX_PATTERNS} patterns, each of up to ${MAX_PATTERN_LENGTH} bytes`);
  }
}

/** The subscribed names that match. With RECURSIVEMATCH, also the matching parents of those that do not. */
async function chooseSubscribed(
  { selection, reference, patterns }: ListRequest,
  subscribed: Mailboxes,
  existing: Mailboxes,
) {
  const chosen: Mailboxes = new Map();
  const withChildInfo = new Set<ByteString>();
  const matcher = new PatternMatcher(patterns.map((pattern) => reference + pattern));
  for (const [name, { delimiter }] of subscribed) {
    const choose = (each: ByteString) =>
      chosen.set(each, existing.get(each) ?? { delimiter, attributes: ['\\NonExistent'] });
    if (await matcher.fits(name, delimiter)) choose(name);
    else if (selection.has('RECURSIVEMATCH')) {
      for (const parent of ancestorsOf(name, delimiter)) {
        if (!(await matcher.fits(parent, delimiter))) continue;
        withChildInfo.add(parent);
        choose(parent);
      }
    }
  }
  return { chosen, withChildInfo };
}

async function serveList(request: ListRequest, server: Server): Promise<Completion> {
  const { selection, returns, reference } = request;
  const patterns = request.patterns.filter(Boolean);
  let refusal: Completion | undefined;
  async function gather(name: 'LIST' | 'LSUB', isWanted: boolean, wanted: ByteString[]): Promise<Mailboxes> {
    const found: Mailboxes = new Map();
    const keep = (response: UntaggedResponse) => {
      const listed = response.kind === 'data' && readList(response);
      return Boolean(listed && found.set(normalizeInbox(listed.wireName), listed));
    };
    for (const pattern of isWanted ? new Set(wanted) : []) {
      const answer = await server.run({ name, args: `${quoted(reference)} ${quoted(pattern)}` }, { [name]: keep });
      if (answer.status !== 'OK') refusal ??= answer;
    }
    return found;
  }

  // Ending in `*`, these patterns match all descendants too, and LSUB returns no placeholders for unsubscribed parents.
  const widened = patterns.map((pattern) => `${pattern.replace(/[*%].*/s, '')}*`);
  const bySubscription = selection.has('SUBSCRIBED');
  const marksSubscribed = bySubscription || returns.has('SUBSCRIBED');
  const subscribed = await gather('LSUB', marksSubscribed, widened);
  const existing = await gather('LIST', bySubscription || returns.has('CHILDREN'), widened);
  const { chosen, withChildInfo } = bySubscription
    ? await chooseSubscribed({ ...request, patterns }, subscribed, existing)
    : { chosen: await gather('LIST', true, patterns), withChildInfo: new Set() };
  if (refusal) return refusal;

  const parents = new Set([...existing].flatMap(([name, { delimiter }]) => ancestorsOf(name, delimiter)));
  for (const [name, mailbox] of chosen) {
    const attributes = [...mailbox.attributes];
    if (selection.has('SPECIAL-USE') && !attributes.some((each) => SPECIAL_USE.test(each))) continue;
    if (subscribed.has(name)) attributes.push('\\Subscribed');
    const tellsChildren = ['\\HasChildren', '\\HasNoChildren', '\\Noinferiors'].some((each) =>
      hasAttribute(mailbox, each),
    );
    if (returns.has('CHILDREN') && !tellsChildren)
      attributes.push(parents.has(name) ? '\\HasChildren' : '\\HasNoChildren');
    const childInfo = withChildInfo.has(name) ? ' (CHILDINFO ("SUBSCRIBED"))' : '';
    await server.respond(
      `LIST (${attributes.join(' ')}) ${encodeInline([mailbox.delimiter])} ${quoted(name)}${childInfo}`,
    );
  }
  return completed('LIST');
}

/** Emulates LIST-EXTENDED (RFC 5258) with plain LIST and LSUB. */
export const listExtended: Extension = {
  advertises: (server) => (offers(server, 'IMAP4REV1') ? ['LIST-EXTENDED'] : []),

  mayServe: (name, line, server) =>
    name === 'LIST' && offers(server, 'IMAP4REV1') && !offers(server, 'LIST-EXTENDED') && mayHave(line, /\(/),

  serve(command, server) {
    const request = parseList(command, server);
    if (!request.isExtended) return undefined;
    check(request, server);
    return serveList(request, server);
  },
};
