export const Problem = ({ error }: { error?: string }) =>
  error ? (
    <p class="problem" role="alert">
      {error}
    </p>
  ) : null;
