import type { Message } from '../../client/index.js';
import { Icon } from '../parts/icon.js';

// RFC 3464 §2.3.3
const OUTCOMES: Record<string, string> = {
  failed: 'Not delivered to',
  delayed: 'Delayed, and still being tried, for',
  delivered: 'Delivered to',
  relayed: 'Passed on, with no word of its delivery, for',
  expanded: 'Delivered to the list or alias',
};

/** What a bounce says of each recipient. */
export function DeliveryReport({ report: { recipients } }: { report: NonNullable<Message['report']> }) {
  const hasFailed = recipients.some(({ action }) => action === 'failed');
  return (
    <div class={hasFailed ? 'card bad' : 'card'}>
      <Icon name={hasFailed ? 'warning' : 'send'} />
      <p class="kind">Delivery report</p>
      <ul>
        {recipients.map(({ address, action, status, diagnostic }, index) => (
          <li key={index}>
            <h3>
              {OUTCOMES[action ?? ''] ?? 'No outcome is given for'} <bdi>{address}</bdi>
            </h3>
            <code>{diagnostic ?? status}</code>
          </li>
        ))}
      </ul>
    </div>
  );
}
