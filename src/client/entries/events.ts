export { type AccountEvent, type EventsOptions, events, type MailEvent } from '../events.js';
