import { createRequire } from 'node:module';
import { GatewayError } from './errors.js';
import { namingExhaustion, requireSpareDescriptors } from './exhaustion.js';

const require = createRequire(import.meta.url);

function isInstalled(name: string): boolean {
  try {
    return Boolean(require.resolve(name));
  } catch {
    return false;
  }
}

/** Loads one of the optional dependencies, which `feature` needs. It uses `require`, as a failed `import` fails for ever. */
export function loadOptionalPackage(name: 'sharp' | 'sip', feature: string): unknown {
  requireSpareDescriptors();
  try {
    return require(name);
  } catch (error) {
    const named = namingExhaustion(error);
    if (named !== error) throw named;
    // The loader's own message is left out, as it holds paths of this machine and a client may read this one.
    const state = isInstalled(name)
      ? `is installed but does not load. To see why, run node -e "require('${name}')" beside the gateway`
      : 'is not installed. Install the gateway with npm install --include=optional';
    throw new GatewayError('not_supported', `${feature} needs the optional npm package ${name}, which ${state}.`);
  }
}
