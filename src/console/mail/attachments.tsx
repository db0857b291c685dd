import type { Message } from '../../client/index.js';
import { curlAs, record } from '../curl/commands.js';
import { fileName, size } from '../format.js';
import { Icon } from '../parts/icon.js';
import { client, publicUrl } from '../session.js';
import type { MessageRef } from './actions.js';
import { Player } from './player.js';

const withUidValidity = (href: string, { uidvalidity }: MessageRef): string =>
  uidvalidity ? `${href}?uidvalidity=${uidvalidity}` : href;

/** A plain link, so that the browser streams the file to its disk. */
const download = (href: string, place: MessageRef, user: string) => ({
  href: withUidValidity(href, place),
  download: '',
  onClick: () => record('Download', curlAs(user, '-OJ', publicUrl(withUidValidity(href, place)))),
});

export const Source = ({ place, user }: { place: MessageRef; user: string }) => (
  <a class="button" {...download(client.hrefOf(place.mailbox, place.uid), place, user)}>
    Download the source
  </a>
);

/** Inline images are listed too, last, since a browser cannot show every type. */
export function Attachments({ message, place, user }: { message: Message; place: MessageRef; user: string }) {
  const files = [...message.attachments].sort((a, b) => Number(a.inline) - Number(b.inline));
  return (
    <ul class="files" aria-label="Attachments">
      {files.map((file) => (
        <li key={file.part}>
          <a {...download(file.href, place, user)}>
            <Icon name="clip" />
            <bdi>{fileName(file.filename ?? file.type)}</bdi>
            <span>{file.size !== null && size(file.size)}</span>
          </a>
          {/^(?:audio|video)\//.test(file.type) && <Player file={file} place={place} />}
        </li>
      ))}
    </ul>
  );
}
