import { useEffect, useRef, useState } from 'preact/hooks';
import type { Message } from '../../client/index.js';
import { fileName } from '../format.js';
import { hasCode } from '../has-code.js';
import { Button } from '../parts/button.js';
import { warn } from '../parts/toast.js';
import { client, explain } from '../session.js';
import type { MessageRef } from './actions.js';

interface PlayerProps {
  file: Message['attachments'][0];
  place: MessageRef;
}

// Each seek is a request of its own, so the ticket must outlast the film.
const LIFETIME_SECONDS = 4 * 3600;

async function ticketFor({ file, place }: PlayerProps): Promise<string> {
  const ask = (expiresIn?: number) => client.createTicket({ ...place, body: { part: file.part, expiresIn } });
  // Falls back to the default lifetime if this one exceeds `--max-ticket-lifetime`.
  const { url } = await ask(LIFETIME_SECONDS).catch((error) =>
    hasCode(error, 'invalid_request') ? ask() : Promise.reject(error),
  );
  // Behind a proxy, the gateway may not know its own origin.
  const { pathname, search } = new URL(url);
  return pathname + search;
}

export function Player(props: PlayerProps) {
  const [ticket, setTicket] = useState<string>();
  const name = fileName(props.file.filename);
  // Revokes the ticket on unmount; if that fails, it expires. Plain fetch, or the curl bar would show it as the last action.
  useEffect(() => () => void (ticket && fetch(ticket, { method: 'DELETE' }).catch(() => {})), [ticket]);
  const media = useRef<HTMLVideoElement>(null);
  useEffect(() => media.current?.focus(), [ticket]);
  if (!ticket) {
    const start = () => ticketFor(props).then(setTicket, (error) => warn(explain(error)));
    return <Button icon="play" label={`Play ${name}`} onClick={start} />;
  }
  const Element = props.file.type.startsWith('video/') ? 'video' : 'audio';
  function onError(): void {
    warn(`This browser cannot play ${name}. Download it instead.`);
    setTicket(undefined);
  }
  return <Element ref={media} src={ticket} aria-label={name} controls autoplay onError={onError} />;
}
