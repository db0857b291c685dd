import { useRef, useState } from 'preact/hooks';
import { subjectOf } from '../format.js';
import { Problem } from '../parts/problem.js';
import { Pending } from '../parts/states.js';
import { client } from '../session.js';
import { useLoad } from '../use-load.js';
import type { MessageRef } from './actions.js';
import { changeCounts } from './events.js';
import { DeletedNotice, MessageBody } from './message-body.js';
import { Heading } from './message-heading.js';
import { ReaderToolbar, type Reading } from './reader-toolbar.js';
import { ReadingPane, useMarkRead } from './reading-pane.js';

/** One message by itself. */
export function Reader({ place, ...reading }: Reading & { place: MessageRef }) {
  const loaded = useLoad((options) => client.getMessage(place, options), 'message');
  const current = useLoad((options) => client.getFlags(place, options), 'flags', changeCounts.useValue().any);
  const message = loaded.value;
  const flags = (current.value ?? message)?.flags ?? [];
  const messages = message ? [{ place, flags }] : [];
  const [isShown, setShown] = useState(false);
  const box = useRef<HTMLDivElement>(null);
  useMarkRead(box, place, flags, isShown);
  return (
    <>
      <ReaderToolbar {...reading} messages={messages} answered={message && { place, message }} />
      <ReadingPane>
        {message ? (
          <div class="message" ref={box}>
            <h2 dir="auto">{subjectOf(message)}</h2>
            <Heading message={message} />
            <Problem error={current.error} />
            {flags.includes('\\Deleted') && <DeletedNotice place={place} />}
            <MessageBody message={message} place={place} user={reading.user} onShown={() => setShown(true)} />
          </div>
        ) : (
          <Pending {...loaded} />
        )}
      </ReadingPane>
    </>
  );
}
