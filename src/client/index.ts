export { type Client, type ClientOptions, createClient } from './client.js';
export * from './entries/events.js';
export * from './entries/rest.js';
export * from './entries/sync.js';
export * from './entries/tunnel.js';
export * from './entries/upload.js';
