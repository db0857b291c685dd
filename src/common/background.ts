import { asGatewayError, logFieldsOf } from './errors.js';
import { SECOND } from './units.js';

interface Log {
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

// An outage fails the same task for every account at once.
const MIN_LOG_INTERVAL = SECOND;

/** Logs and counts the failures of work that no request waits for. */
export class Background {
  /** How often each task has failed. */
  readonly failures = new Map<string, number>();
  readonly #lastLogged = new Map<string, { at: number; failures: number }>();

  constructor(private readonly log: Log) {}

  /** `task` is a fixed name such as `renew-lease`. It becomes a metric's label, so it never holds a user's text. */
  run(task: string, work: Promise<unknown>): void {
    work.catch((error) => this.report(task, error));
  }

  /** For `promise.catch`, where the caller awaits the work but goes on if it fails. */
  reporter(task: string): (error: unknown) => undefined {
    return (error) => void this.report(task, error);
  }

  /** Logs one line a second at most for each task and error code. `count` covers the failures since the last. */
  report(task: string, thrown: unknown): void {
    const error = asGatewayError(thrown);
    this.failures.set(task, (this.failures.get(task) ?? 0) + 1);
    const kind = `${task} ${error.code}`;
    const last = this.#lastLogged.get(kind) ?? { at: Number.NEGATIVE_INFINITY, failures: 0 };
    last.failures++;
    if (performance.now() - last.at < MIN_LOG_INTERVAL) return;
    this.#lastLogged.set(kind, { at: performance.now(), failures: 0 });
    const fields = { task, count: last.failures, ...logFieldsOf(error) };
    this.log[error.code === 'internal_error' ? 'error' : 'warn'](fields, 'background task failed');
  }
}
