import { Button } from './button.js';

export const Problem = ({ error, onRetry }: { error?: string; onRetry?(): void }) =>
  error ? (
    <p class="problem" role="alert">
      {error}
      {onRetry && <Button label="Try again" onClick={onRetry} />}
    </p>
  ) : null;
