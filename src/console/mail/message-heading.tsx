import type { ComponentChildren } from 'preact';
import type { Summary } from '../../client/index.js';
import { addressList, fullTime } from '../format.js';

type Envelope = Pick<Summary, 'from' | 'to' | 'cc' | 'bcc' | 'date' | 'receivedAt'>;

export const senderOf = ({ from: [sender] }: Envelope): string => sender?.name || sender?.address || 'Unknown sender';

export const Avatar = ({ message }: { message: Envelope }) => (
  <span class="avatar" aria-hidden="true">
    {/[\p{L}\d]/u.exec(senderOf(message))?.[0].toUpperCase()}
  </span>
);

interface HeadingProps {
  message: Envelope;
  tags?: ComponentChildren;
  children?: ComponentChildren;
}

export function Heading({ message, tags, children }: HeadingProps) {
  const [sender] = message.from;
  return (
    <header class="heading">
      <Avatar message={message} />
      <div class="people">
        <bdi class="who">{senderOf(message)}</bdi> {sender?.name && <bdi>{sender.address}</bdi>} {tags}
        {(['to', 'cc', 'bcc'] as const).map(
          (field) =>
            message[field].length > 0 && (
              <p key={field}>
                {field} <bdi>{addressList(message[field])}</bdi>
              </p>
            ),
        )}
      </div>
      <time>{fullTime(message.date ?? message.receivedAt)}</time>
      {children}
    </header>
  );
}
