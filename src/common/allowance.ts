/** One holder's part of a limit that many share. It starts at zero, and never waits. */
export interface Allowance {
  /** False, with nothing changed, if the new size does not fit. A smaller size always fits. */
  tryResize(bytes: number): boolean;
  /** For bytes that cannot be refused. They leave less for other holders. */
  resize(bytes: number): void;
}

/** Where one account's or client address's buffers are counted. */
export interface BufferShare {
  inMemory(): Allowance;
  /** Its `resize` throws if the new size does not fit. */
  onDisk(): Pick<Allowance, 'resize'>;
}
