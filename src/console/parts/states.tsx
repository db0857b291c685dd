import type { ComponentChildren } from 'preact';
import { Button } from './button.js';
import { Icon, type IconName } from './icon.js';

const Loading = () => (
  <div class="state" role="status" aria-label="Loading">
    <span class="spinner" />
  </div>
);

export const Empty = ({ icon, title, children }: { icon: IconName; title: string; children?: ComponentChildren }) => (
  <div class="state">
    <Icon name={icon} />
    <h2>{title}</h2>
    {children}
  </div>
);

const Failure = ({ error, reload }: { error?: string; reload(): void }) => (
  <div class="state" role="alert">
    <Icon name="warning" />
    <p>{error}</p>
    <Button label="Try again" kind="outlined" onClick={reload} />
  </div>
);

/** The spinner or error that is shown until a value has loaded. */
export const Pending = ({ error, reload }: { error?: string; reload(): void }) =>
  error ? <Failure error={error} reload={reload} /> : <Loading />;
