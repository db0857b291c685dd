import { MAX_SET_LENGTH } from '../commands/message-limit.js';
import type { ByteString } from '../wire/scanner.js';
import type { UidSet } from '../wire/uid-set.js';
import { type Completion, completed, type Server } from './extension.js';

const CODE = /^\[(COPYUID \d+|MODIFIED) ([^\]]+)\] */i;

/** Merges the response codes of the partial commands. COPYUID has two sets, and MODIFIED has one. */
function joined(completions: Completion[], last: Completion): Completion {
  const codes = completions.map(({ text }) => CODE.exec(text)).filter((code) => code !== null);
  const [[, name, first = ''] = []] = codes;
  if (!name || completions.length === 1) return last;
  const sets = first.split(' ').map((_, index) => codes.map(([, , each]) => each?.split(' ')[index]).join(','));
  return { status: last.status, text: `[${name} ${sets.join(' ')}] ${last.text.replace(/^\[[^\]]*\] */, '')}` };
}

/** Runs a command whose first argument is a set. An empty set sends nothing, and a long one is split. */
export async function runOnSet(name: string, set: UidSet, rest: ByteString, server: Server): Promise<Completion> {
  const completions: Completion[] = [];
  for (const part of set.split(MAX_SET_LENGTH)) {
    const completion = await server.run({ name, args: rest ? `${part} ${rest}` : `${part}` });
    if (completion.status !== 'OK' && !CODE.test(completion.text)) {
      return completions.length === 0
        ? completion
        : { ...completion, text: `${completion.text} (The command was applied to only some of the messages.)` };
    }
    completions.push(completion);
  }
  return joined(completions, completions.at(-1) ?? completed(name));
}
