import type { ComponentChildren } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Attachment, Message } from '../../client/index.js';
import { fileName, subjectOf } from '../format.js';
import { Button } from '../parts/button.js';
import { Pending } from '../parts/states.js';
import { client } from '../session.js';
import { useLoad } from '../use-load.js';
import { type MessageRef, setFlag } from './actions.js';
import { Attachments, Source } from './attachments.js';
import { DeliveryReport } from './delivery-report.js';
import { HtmlFrame } from './html-frame.js';
import { Invitation } from './invitation.js';
import { Heading } from './message-heading.js';
import { PlainText } from './plain-text.js';

interface BodyProps {
  message: Message;
  place: MessageRef;
  user: string;
  /** Set for a message that is attached to the one at `place`. */
  part?: string;
  /** Called once the text has loaded, which for HTML is later than `message`. */
  onShown?(): void;
  /** Further buttons for the last line. */
  children?: ComponentChildren;
}

const SCHEMES = { smime: 'S/MIME', pgp: 'PGP' };
const MAX_OPEN_ATTACHED = 3;

const isMessage = ({ type, filename }: Attachment): boolean =>
  /^message\/(?:rfc822|global)$/.test(type) || /\.eml$/i.test(filename ?? '');

function htmlUrl({ mailbox, uid, uidvalidity }: MessageRef, part: string | undefined, remoteImages: boolean): string {
  const given = Object.entries({ uidvalidity, part, remoteImages }).filter(([, value]) => value);
  return `${client.hrefOf(mailbox, uid)}/html?${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}`;
}

export const DeletedNotice = ({ place }: { place: MessageRef }) => (
  <p class="problem">
    This message is marked as deleted, and any mail program may remove it for good.
    <Button label="Keep it" kind="outlined" onClick={() => setFlag([place], '\\Deleted', false)} />
  </p>
);

function Security({ security: { signed, encrypted } }: { security: NonNullable<Message['security']> }) {
  return (
    <p class="notice">
      {encrypted &&
        `What is encrypted with ${SCHEMES[encrypted]} cannot be read here. Open the source in a program that has your key. `}
      {signed && `The ${SCHEMES[signed]} signature has not been checked, so it is no proof of who sent this.`}
    </p>
  );
}

function AttachedMessage({ part, place, user }: { part: string; place: MessageRef; user: string }) {
  const loaded = useLoad((options) => client.getMessageJson({ ...place, part }, options), part);
  const message = loaded.value;
  if (!message) return <Pending {...loaded} />;
  return (
    <div class="message">
      <h3 dir="auto">{subjectOf(message)}</h3>
      {/* `receivedAt` is that of the outer message. */}
      <Heading message={{ ...message, receivedAt: null }} />
      <MessageBody message={message} place={place} user={user} part={part} />
    </div>
  );
}

function Attached(props: { file: Attachment; place: MessageRef; user: string; startsOpen: boolean }) {
  const { file, place, user } = props;
  const [isOpen, setOpen] = useState(props.startsOpen);
  return (
    <details class="attached" open={isOpen} onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>
        Attached message: <bdi>{fileName(file.filename)}</bdi>
      </summary>
      {isOpen && <AttachedMessage part={file.part} place={place} user={user} />}
    </details>
  );
}

/** All of a message below its heading. */
export function MessageBody({ message, place, user, part, onShown, children }: BodyProps) {
  const [allowsRemote, setAllowsRemote] = useState(false);
  const [prefersText, setPrefersText] = useState(false);
  const hasHtml = message.html !== null;
  const showsText = prefersText || !hasHtml;
  const url = htmlUrl(place, part, allowsRemote);
  useEffect(() => void (showsText && onShown?.()), [showsText]);
  return (
    <>
      {message.security && <Security security={message.security} />}
      {message.report && <DeliveryReport report={message.report} />}
      {message.calendar && <Invitation calendar={message.calendar} />}
      {message.blockedImages > 0 && !allowsRemote && !showsText && (
        <p class="notice">
          Images from other sites are hidden, as they can tell that you have read this.
          <Button label="Show them" kind="outlined" onClick={() => setAllowsRemote(true)} />
        </p>
      )}
      {hasHtml && <HtmlFrame key={url} url={url} hidden={showsText} onShown={() => onShown?.()} />}
      {showsText && message.text && <PlainText text={message.text} />}
      {message.truncated && <p class="notice">This is only the start. The source below has all of it.</p>}
      {message.attachments.filter(isMessage).map((file, index) => (
        <Attached
          key={file.part}
          file={file}
          place={place}
          user={user}
          startsOpen={!part && !message.report && index < MAX_OPEN_ATTACHED}
        />
      ))}
      <Attachments message={message} place={place} user={user} />
      <footer class="forms">
        {hasHtml && (
          <Button
            label={prefersText ? 'Show formatted' : 'Show plain text'}
            onClick={() => setPrefersText(!prefersText)}
          />
        )}
        {!part && <Source place={place} user={user} />}
        <span class="gap">{children}</span>
      </footer>
    </>
  );
}
