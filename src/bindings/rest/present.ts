import type { FastifyRequest } from 'fastify';
import { toJson } from '../../common/json.js';
import type { BodyPart } from '../../imap/responses/body-structure.js';
import { factsOf, type PartFacts } from '../../mail/content/attachments.js';
import { layoutOf } from '../../mail/content/layout.js';
import { IDENTIFIERS, type IdentifierName, type Identifiers } from '../../mail/listing/identifiers.js';
import type { Detail, ListedMessage, WantedBodies } from '../../mail/listing/summaries.js';
import type { Mailbox } from '../../mail/mailboxes/list.js';
import type { MailboxRef, PinnedRef } from '../../mail/open-mailbox.js';
import { mailboxHref } from '../account/mailbox-names.js';
import { MESSAGE_EXTRAS } from './fields.js';
import { summaryJson } from './summary-json.js';

/** Field by field, so that a new internal field never becomes public by accident. */
export function presentMailbox(request: FastifyRequest, mailbox: Mailbox) {
  const { name, delimiter, attributes, specialUse, subscribed, annotations, deleted } = mailbox;
  const { total, unseen, uidNext, uidValidity, highestModseq } = mailbox;
  const counts = { total, unseen, uidNext, uidValidity, highestModseq };
  const href = mailboxHref(request, name);
  return { name, href, delimiter, attributes, specialUse, subscribed, ...counts, annotations, deleted };
}

const partPath = (ref: PinnedRef, uid: number, part: string): string =>
  `${uid}/body/${part.replaceAll('.', '/')}${ref.isNumbered ? '?by=number' : ''}`;

/** It takes each message's mailbox from its `ref`, so that it also serves a list across mailboxes. */
function bodiesFor(request: FastifyRequest, fields: Set<string>): WantedBodies | undefined {
  const forms = (['text', 'html'] as const).filter((form) => fields.has(form));
  if (forms.length === 0) return undefined;
  return {
    urlOfPart: (ref, uid, part) => mailboxHref(request, ref.name) + partPath(ref, uid, part),
    only: forms.length === 1 ? forms[0] : undefined,
  };
}

/** Turns the messages of one mailbox into JSON, with the `fields` that a request asks for. */
export class MessagePresenter {
  readonly #fields: Set<string>;
  readonly #identifiers: IdentifierName[];
  readonly #mailboxHref: string;
  readonly #bodies: WantedBodies | undefined;

  constructor(request: FastifyRequest, ref: MailboxRef, fields: Set<string>) {
    this.#mailboxHref = mailboxHref(request, ref.name);
    this.#fields = new Set(MESSAGE_EXTRAS.filter((field) => fields.has(field)));
    this.#identifiers = IDENTIFIERS.filter((field) => fields.has(field));
    this.#bodies = bodiesFor(request, fields);
  }

  /** How much must be fetched. */
  get detail(): Detail {
    const [fields, identifiers] = [this.#fields, this.#identifiers];
    const level = fields.has('preview') ? 'preview' : fields.size > identifiers.length ? 'structure' : 'envelope';
    if (this.#bodies) return { level, identifiers, bodies: this.#bodies };
    return identifiers.length > 0 ? { level, identifiers } : level;
  }

  identifiers({ identifiers }: ListedMessage): Partial<Identifiers> {
    return Object.fromEntries(this.#identifiers.map((name) => [name, identifiers?.[name] ?? null]));
  }

  partHref(ref: PinnedRef, uid: number, part: string): string {
    return this.#mailboxHref + partPath(ref, uid, part);
  }

  part({ ref, summary }: ListedMessage, { part, filename, type, size, contentId, inline }: PartFacts) {
    return { part, href: part && this.partHref(ref, summary.uid, part), filename, type, size, contentId, inline };
  }

  readonly summary = (message: ListedMessage): object => {
    const { ref, summary, structure, preview = '' } = message;
    const fields = this.#fields;
    const own = ref.isNumbered ? { ...summary, uid: null, number: summary.uid } : summary;
    if (fields.size === 0) return own;
    const attached = structure && fields.has('attachments') ? layoutOf(structure).attachments : [];
    return {
      ...own,
      ...this.identifiers(message),
      ...(fields.has('preview') && { preview }),
      ...(fields.has('attachments') && { attachments: attached.map((part) => this.part(message, factsOf(part))) }),
      ...(fields.has('structure') && { structure: structure ? this.#flatten(message, structure, 0) : [] }),
      ...(this.#bodies && this.#body(message)),
    };
  };

  readonly json = (message: ListedMessage): string =>
    this.#fields.size === 0 && !message.ref.isNumbered ? summaryJson(message.summary) : toJson(this.summary(message));

  /** A body that could not be read is left out, since null would say that the message has none. */
  #body({ body }: ListedMessage): object {
    if (!body) return { unreadable: true };
    const { text, html, blockedImages, truncated } = body;
    const fields = this.#fields;
    return { ...(fields.has('text') && { text }), ...(fields.has('html') && { html, blockedImages }), truncated };
  }

  #flatten(message: ListedMessage, part: BodyPart, depth: number): object[] {
    const { encoding, parameters, children } = part;
    const own = { ...this.part(message, factsOf(part)), depth, encoding, parameters: Object.fromEntries(parameters) };
    return [own, ...children.flatMap((child) => this.#flatten(message, child, depth + 1))];
  }
}
