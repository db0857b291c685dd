import { gmail } from './gmail.js';
import { icloud } from './icloud.js';
import { microsoft } from './microsoft.js';
import { yahoo } from './yahoo.js';

/** Simulations: each is real Dovecot behind a proxy that behaves as public reports say that provider does. */
export const PROFILES = { Gmail: gmail, 'Microsoft 365': microsoft, Yahoo: yahoo, iCloud: icloud };

export type ProviderName = keyof typeof PROFILES;

export const PROVIDERS = Object.keys(PROFILES) as ProviderName[];
