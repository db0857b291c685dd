import type { KeyValueStore } from '../store/store.js';

/** The store announces this key with `onTaken` when the token is revoked. */
export const tokenKey = (id: string): string => `token:${id}`;

/** False once the token has expired or was revoked, on any node. */
export async function tokenExists(store: KeyValueStore, id: string): Promise<boolean> {
  return (await store.get(tokenKey(id))) !== undefined;
}
