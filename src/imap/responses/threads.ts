import type { Conversation } from '../../mime/threading.js';
import type { DataResponse } from '../wire/parser.js';
import type { Value } from '../wire/scanner.js';
import { asCount, asList } from './values.js';

// thread-list = "(" *(number SP) *thread-list ")". Each number or nested list is a reply to the number before it.
function addMembers(members: Value[], firstParent: number | null, conversation: Conversation): Conversation {
  let parent = firstParent;
  for (const member of members) {
    const uid = asCount(member);
    if (uid === null) addMembers(asList(member), parent, conversation);
    else conversation.set(uid, parent);
    parent = uid ?? parent;
  }
  return conversation;
}

/** Each conversation is built when it is asked for, as all of them together take many times the response's memory. */
export function* readThreads({ values }: DataResponse): Generator<Conversation> {
  for (const thread of values) {
    const conversation = addMembers(asList(thread), null, new Map());
    if (conversation.size > 0) yield conversation;
  }
}
