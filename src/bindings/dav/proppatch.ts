import type { FastifyReply, FastifyRequest } from 'fastify';
import { asGatewayError, hasCode, invalidRequest } from '../../common/errors.js';
import type { MailContext } from '../../mail/context.js';
import { parseFlags, splitFlags } from '../../mail/flag-names.js';
import { changeAnnotations } from '../../mail/mailboxes/annotations.js';
import { holdsMail, readTree } from '../../mail/mailboxes/tree.js';
import { changeFlags } from '../../mail/mutations/flags.js';
import type { MailboxRef } from '../../mail/open-mailbox.js';
import type { XmlElement } from '../../xml/read.js';
import { element } from '../../xml/write.js';
import { contextOf } from '../account/authentication.js';
import { REPEATABLE, writeOnce } from '../account/idempotency.js';
import { readDavBody } from '../http/xml-body.js';
import { entryOf } from './collection-properties.js';
import { FLAG_PROPERTIES } from './message-properties.js';
import { childOf, isDav, namesOf, type PropertyName, propstat, response, sendMultistatus } from './multistatus.js';
import { type DavPath, hrefOf } from './paths.js';
import { checkConditions, existing, messageToChange } from './resources.js';

interface Change extends PropertyName {
  /** Null removes it. */
  value: XmlElement | null;
}

/** Which properties of one resource are writable, and how to write them. */
interface Target {
  takes(change: Change): boolean;
  apply(changes: Change[]): Promise<unknown>;
}

function changesIn(body: XmlElement | undefined): Change[] {
  const steps = isDav(body, 'propertyupdate')
    ? body.children.filter((each) => isDav(each, 'set') || isDav(each, 'remove'))
    : [];
  const given = steps.flatMap((step) =>
    (childOf(step, 'prop')?.children ?? []).map((property) => ({ step, property })),
  );
  if (given.length === 0) throw invalidRequest('The body must be a propertyupdate that sets or removes a property.');
  const names = namesOf(given.map(({ property }) => property));
  return given.map(({ step, property }, index) => ({
    ...(names[index] as PropertyName),
    value: step.name === 'set' ? property : null,
  }));
}

function textOf({ value, name }: Change): string | null {
  if (value?.children.length) throw invalidRequest(`${name} takes text, and no elements.`);
  return value?.text ?? null;
}

export function truthOf(text: string, name: string): boolean {
  if (/^\s*(?:true|1|yes|false|0|no)\s*$/i.test(text)) return /^\s*[t1y]/i.test(text);
  throw invalidRequest(`${name} is true or false.`);
}

/** Unless `flags` replaces them all, a flag that is not named is left to other clients. */
function applyFlags(ref: MailboxRef, uid: number, changes: Change[]): Promise<unknown> {
  const wanted = new Map<string, boolean>();
  for (const change of changes) {
    const [flag, text] = [FLAG_PROPERTIES.get(change.tag), textOf(change)];
    if (flag) wanted.set(flag, text !== null && truthOf(text, change.name));
    else {
      wanted.clear();
      for (const each of parseFlags(splitFlags([text ?? '']))) wanted.set(each, true);
    }
  }
  const those = (isOn: boolean) => [...wanted].flatMap(([flag, each]) => (each === isOn ? [flag] : []));
  const replaces = changes.some(({ tag }) => tag === 'L:flags');
  return changeFlags(ref, uid, replaces ? { flags: those(true) } : { add: those(true), remove: those(false) });
}

async function targetAt(request: FastifyRequest, context: MailContext, place: DavPath): Promise<Target> {
  if (place.file) {
    const { ref, uid } = await messageToChange(request, context, place);
    return {
      takes: ({ tag }) => tag === 'L:flags' || FLAG_PROPERTIES.has(tag),
      apply: (changes) => applyFlags(ref, uid, changes),
    };
  }
  const folder = existing(await readTree(context), place);
  checkConditions(request, 'collection');
  return {
    takes: (change) => holdsMail(folder) && entryOf(change) !== undefined,
    apply: async (changes) =>
      changeAnnotations(
        { context, name: folder.mailbox?.name ?? '' },
        Object.fromEntries(changes.map((each) => [entryOf(each), textOf(each)])),
      ),
  };
}

/** Applies all of the changes or none (RFC 4918 §9.2). */
async function outcomeOf({ takes, apply }: Target, changes: Change[]): Promise<string> {
  const listed = (some: Change[]) => [...new Set(some.map(({ tag }) => element(tag)))].join('');
  if (!changes.every(takes)) {
    const why = "Only a message's flags and a mailbox's annotations can be changed.";
    return (
      propstat(listed(changes.filter((each) => !takes(each))), 403, why) + propstat(listed(changes.filter(takes)), 424)
    );
  }
  try {
    await apply(changes);
    return propstat(listed(changes), 200);
  } catch (error) {
    const status = hasCode(error, 'invalid_request') ? 409 : hasCode(error, 'too_big', 'over_quota') ? 507 : 403;
    if (status === 403 && !hasCode(error, 'not_allowed', 'not_supported')) throw error;
    return propstat(listed(changes), status, asGatewayError(error).message);
  }
}

export async function proppatch(request: FastifyRequest, reply: FastifyReply, place: DavPath): Promise<FastifyReply> {
  const changes = changesIn(await readDavBody(reply, contextOf(request)));
  const write = async (context: MailContext) => outcomeOf(await targetAt(request, context, place), changes);
  const outcome = await writeOnce(reply, contextOf(request), write, { ...REPEATABLE, more: [place, changes] });
  return sendMultistatus(reply, [[response(hrefOf(request, place.levels) + (place.file ?? ''), outcome)]]);
}
