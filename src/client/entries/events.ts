export type { Event as MailEvent } from '../api.generated.js';
export { type AccountEvent, type EventsOptions, events } from '../events.js';
