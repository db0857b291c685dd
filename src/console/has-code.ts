import { type ErrorCode, LemonadeError } from '../client/index.js';

export const hasCode = (error: unknown, ...codes: ErrorCode[]): boolean =>
  error instanceof LemonadeError && codes.includes(error.code);
