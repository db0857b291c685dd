import { fileName, size } from '../../format.js';
import { Button } from '../../parts/button.js';
import { isShownInHtml, toPlainText } from './content.js';
import type { Editor } from './editor.js';

/** The quotation, or the body of an HTML draft, that goes below the writer's words. */
export function KeptPart({ editor }: { editor: Editor }) {
  const { kept, link, original } = editor.content;
  const isAwaitingFiles = Boolean(link?.forward && original);
  function takeOver(): void {
    if (!kept?.html || confirm('Edit this as plain text? Its formatting will be lost.')) editor.edit(toPlainText);
  }
  if (!kept) return isAwaitingFiles ? <p class="notice">The original goes along as an attachment.</p> : null;
  const note = isAwaitingFiles ? ', with its attachments' : kept.html ? ', with its formatting' : '';
  return (
    <div class="kept">
      <header>
        <span>This goes below your words{note}.</span>
        {!isAwaitingFiles && (
          <Button
            label={kept.html ? 'Edit without formatting' : 'Edit it'}
            disabled={editor.phase !== undefined}
            onClick={takeOver}
          />
        )}
      </header>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it */}
      <section aria-label="Below your words" dir="auto" tabIndex={0}>
        {kept.text}
      </section>
    </div>
  );
}

export function DraftFiles({ editor }: { editor: Editor }) {
  const { content, phase, uploads } = editor;
  return (
    <ul class="draft-files" aria-label="Attached files">
      {content.files
        .filter((file) => !isShownInHtml(content, file))
        .map((file) => {
          const name = fileName(file.filename ?? null);
          return (
            <li key={file} class={file.problem && 'failed'}>
              <bdi>{name}</bdi>
              <span role={file.problem ? 'alert' : undefined}>
                {file.problem ?? (file.size ? size(file.size) : '')}
              </span>
              {file.problem && uploads.has(file) && (
                <Button label="Try again" disabled={phase !== undefined} onClick={() => uploads.start(file)} />
              )}
              <Button
                icon="close"
                label={`Remove ${name}`}
                disabled={phase === 'sending' || phase === 'closing'}
                onClick={() => editor.removeFile(file)}
              />
              {file.progress !== undefined && <progress aria-label={`Uploading ${name}`} value={file.progress} />}
            </li>
          );
        })}
    </ul>
  );
}
