import type { Message } from '../../client/index.js';
import { curlAs, record } from '../curl/commands.js';
import { fileName, size } from '../format.js';
import { Icon } from '../parts/icon.js';
import { client, publicUrl } from '../session.js';
import type { MessageRef } from './actions.js';
import { Player } from './player.js';

export const withUidValidity = (href: string, { uidvalidity }: MessageRef): string =>
  uidvalidity ? `${href}?uidvalidity=${uidvalidity}` : href;

/** Plain links, so that the browser streams each to its disk. */
export function Attachments({ message, place, user }: { message: Message; place: MessageRef; user: string }) {
  const files = message.attachments.filter(({ href }) => !message.html?.includes(`src="${href}"`));
  const link = (href: string) => ({
    href: withUidValidity(href, place),
    download: '',
    onClick: () => record('Download', curlAs(user, '-OJ', publicUrl(withUidValidity(href, place)))),
  });
  return (
    <footer>
      <ul class="files" aria-label="Attachments">
        {files.map((file) => (
          <li key={file.part}>
            <a {...link(file.href)}>
              <Icon name="clip" />
              <bdi>{fileName(file.filename)}</bdi>
              <span>{file.size !== null && size(file.size)}</span>
            </a>
            {/^(?:audio|video)\//.test(file.type) && <Player file={file} place={place} />}
          </li>
        ))}
      </ul>
      <a class="source" {...link(client.hrefOf(place.mailbox, place.uid))}>
        Download the source
      </a>
    </footer>
  );
}
