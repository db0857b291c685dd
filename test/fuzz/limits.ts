import { resolveSettings } from '../../src/config/schema.js';
import { LIMITS, type Limits, TIMEOUTS } from '../../src/config/settings.js';

export const DEFAULT_LIMITS: Limits = resolveSettings({ ...LIMITS, ...TIMEOUTS }, new Map());
