import { oneOf } from './values.js';

export const BINDINGS = ['post', 'websocket', 'soap', 'smtp', 'webdav', 'rest', 'events', 'uploads', 'outbox'] as const;

export type Binding = (typeof BINDINGS)[number];

export const bindingName = oneOf(...BINDINGS);
