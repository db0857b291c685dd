import { givenIn, type OptionsOf, resolveSettings } from '../../src/config/schema.js';
import { SERVE } from '../../src/config/settings.js';

export type GatewayOptions = OptionsOf<typeof SERVE>;

export const settingsOf = (options: GatewayOptions) => resolveSettings(SERVE, givenIn(SERVE, options, String));
