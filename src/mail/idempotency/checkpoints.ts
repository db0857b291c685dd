import { GatewayError } from '../../common/errors.js';
import { formatRecord, parseRecord } from '../../store/records.js';
import { hashOfToken, type Sealer } from '../../store/sealer.js';
import type { KeyValueStore } from '../../store/store.js';
import { KEY_LIFETIME } from './key-record.js';

const entryOf = (token: string): string => `checkpoint:${hashOfToken(token)}`;

/** The progress of keyed writes that a retry continues. Each is sealed under a token that its key's record holds. */
export class Checkpoints {
  constructor(
    private readonly store: KeyValueStore,
    private readonly sealer: Sealer,
  ) {}

  async read<Progress>(token: string): Promise<Progress | undefined> {
    const stored = await this.store.get(entryOf(token));
    if (stored === undefined) return undefined;
    const opened = this.sealer.open(parseRecord<{ sealed: string }>(stored).sealed, token);
    if (opened) return JSON.parse(opened.text);
    throw new GatewayError(
      'outcome_unknown',
      'The progress under this key was sealed with a secret that this node lacks.',
    );
  }

  write(token: string, progress: object): Promise<void> {
    const sealed = this.sealer.seal(JSON.stringify(progress), token);
    return this.store.put(entryOf(token), formatRecord({ sealed }), KEY_LIFETIME);
  }
}
