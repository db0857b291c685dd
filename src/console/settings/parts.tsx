import type { ComponentChildren } from 'preact';
import { Icon, type IconName } from '../parts/icon.js';

interface Props {
  title: string;
  about: string;
  children?: ComponentChildren;
}

export const Section = ({ title, about, children }: Props) => (
  <section aria-label={title}>
    <header>
      <h2>{title}</h2>
      <p>{about}</p>
    </header>
    <div class="card">{children}</div>
  </section>
);

/** One token, session or subscription, with its buttons as children. */
export const Item = ({ icon, title, about, children }: Props & { icon: IconName }) => (
  <div class="item">
    <Icon name={icon} />
    <div>
      <h3 dir="auto">{title}</h3>
      <p>{about}</p>
    </div>
    {children}
  </div>
);
