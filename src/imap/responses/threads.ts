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

export function readThreads({ values }: DataResponse): Conversation[] {
  return values.map((thread) => addMembers(asList(thread), null, new Map())).filter(({ size }) => size > 0);
}
