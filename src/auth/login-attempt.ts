/** A login that the throttle has let through. */
export interface LoginAttempt {
  /** Call once. `failed` counts it against the user and the address. */
  end(failed: boolean): Promise<void>;
}
