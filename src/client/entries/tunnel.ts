export { CommandError, type Completion, type ImapResponse } from '../tunnel/commands.js';
export { openTunnel, TRANSPORTS, type TunnelOptions } from '../tunnel/open.js';
export type { Tunnel } from '../tunnel/tunnel.js';
export type { Transport } from '../tunnel/wire.js';
