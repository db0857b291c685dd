/** An id is a Message-ID, or anything that stands for one. */
export interface Linked<Id = string> {
  uid: number;
  messageId: Id | undefined;
  /** Its ancestors' IDs, the oldest first. */
  references: Id[];
}

/** The messages of one conversation, each with the UID of the one that it answers, if that is among them. */
export type Conversation = Map<number, number | null>;

interface Node {
  uid?: number;
  parent?: Node;
  hasChildren?: boolean;
}

// Every link is checked for a loop, so a forged list of thousands would be slow.
const MAX_REFERENCES = 50;

/** Keeps the first, which names the conversation, and the nearest. */
export const trimReferences = <Id>(references: Id[]): Id[] =>
  references.length > MAX_REFERENCES ? references.toSpliced(1, references.length - MAX_REFERENCES) : references;

function link(child: Node, parent: Node | undefined): void {
  for (let above = parent; above; above = child.hasChildren ? above.parent : undefined) if (above === child) return;
  child.parent = parent;
  if (parent) parent.hasChildren = true;
}

/** Threads by references alone, like IMAP's THREAD=REFS: mail that merely shares a subject stays apart. */
export class Threader<Id = string> {
  readonly #byId = new Map<Id, Node>();
  readonly #messages: (Node & { uid: number })[] = [];

  /** Add messages in UID order. */
  add({ uid, messageId, references }: Linked<Id>): void {
    let parent: Node | undefined;
    for (const id of trimReferences(references)) {
      const node = this.#node(id);
      if (!node.parent) link(node, parent);
      parent = node;
    }
    // Of messages that share an ID, replies belong to the first.
    const known = messageId === undefined ? undefined : this.#node(messageId);
    const own = Object.assign(known && known.uid === undefined ? known : {}, { uid });
    link(own, parent);
    this.#messages.push(own);
  }

  conversations(): Conversation[] {
    const byRoot = new Map<Node, Conversation>();
    const roots = new Map<Node, Node>();
    for (const message of this.#messages) {
      let parent = message.parent;
      while (parent && parent.uid === undefined) parent = parent.parent;
      let root: Node = message;
      while (root.parent) root = roots.get(root) ?? root.parent;
      roots.set(message, root);
      byRoot.set(root, (byRoot.get(root) ?? new Map()).set(message.uid, parent?.uid ?? null));
    }
    return [...byRoot.values()];
  }

  #node(id: Id): Node {
    const node = this.#byId.get(id) ?? {};
    this.#byId.set(id, node);
    return node;
  }
}
