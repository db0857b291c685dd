import { createRequire } from 'node:module';
import { namingExhaustion, requireSpareDescriptors } from './exhaustion.js';

const require = createRequire(import.meta.url);

/** Throws `overloaded` if descriptors are short. It uses `require`, as a failed `import` fails for ever. */
export function loadPackage(name: string): unknown {
  requireSpareDescriptors();
  try {
    return require(name);
  } catch (error) {
    throw namingExhaustion(error);
  }
}

/** Returns a function that gives the package's CommonJS exports, and loads them at its first call. */
export function lazyPackage<Exports>(name: string): () => Exports {
  let loaded: Exports | undefined;
  return () => {
    loaded ??= loadPackage(name) as Exports;
    return loaded;
  };
}
