import { createRequire } from 'node:module';
import { GatewayError } from './errors.js';
import { loadPackage } from './lazy-package.js';

const require = createRequire(import.meta.url);

function isInstalled(name: string): boolean {
  try {
    return Boolean(require.resolve(name));
  } catch {
    return false;
  }
}

/** Loads one of the optional dependencies, which `feature` needs. */
export function loadOptionalPackage(name: 'sharp' | 'sip', feature: string): unknown {
  try {
    return loadPackage(name);
  } catch (error) {
    if (error instanceof GatewayError) throw error;
    // The loader's own message is left out, as it holds paths of this machine and a client may read this one.
    const state = isInstalled(name)
      ? `is installed but does not load. To see why, run node -e "require('${name}')" beside the gateway`
      : 'is not installed. Install the gateway with npm install --include=optional';
    throw new GatewayError('not_supported', `${feature} needs the optional npm package ${name}, which ${state}.`);
  }
}
