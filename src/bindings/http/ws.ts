import type * as Ws from 'ws';
import { loadPackage } from '../../common/lazy-package.js';

// An `import` goes through a wrapper for which Node scans each of the package's files, at a cost in time and memory.
export const ws = loadPackage('ws') as Pick<typeof Ws, 'WebSocket' | 'WebSocketServer'>;
