import { useEffect, useLayoutEffect, useRef } from 'preact/hooks';
import { offers } from '../bindings.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { Problem } from '../parts/problem.js';
import { notify, warn } from '../parts/toast.js';
import { draft as store } from './draft.js';
import type { Doubt, Field } from './writing/content.js';
import type { Editor, Outcome } from './writing/editor.js';
import { DraftFiles, KeptPart } from './writing/parts.js';

const LABELS = { from: 'From', to: 'To', cc: 'Cc', bcc: 'Bcc', subject: 'Subject' };

const DOUBTS: Record<Doubt, string> = {
  unanswered: 'No answer came, so this message may have been sent. Check Sent before you send it again.',
  earlier: 'This message may have been sent already. Check Sent before you send it again.',
  elsewhere:
    'This draft was changed, sent or deleted elsewhere. Changes made here go into a separate draft. Check Sent and Drafts before you send it.',
};

const WARNINGS = {
  copy: 'No copy was saved in Sent.',
  flag: 'The original could not be marked.',
  draft: 'Its draft may still be in Drafts.',
};

function announce(outcome: Outcome): void {
  if (outcome === 'saved') notify('Saved in Drafts.');
  if (typeof outcome === 'string') return;
  const problems = [
    ...outcome.sent.rejected.map(({ address }) => `Not sent to ${address}, which the mail server refused.`),
    ...outcome.sent.warnings.map(({ step, recipients = [] }) =>
      step === 'send' ? `It may not have reached ${recipients.join(', ')}.` : WARNINGS[step],
    ),
  ];
  if (problems.length > 0) warn(`Sent. ${problems.join(' ')}`);
  else notify('Sent.');
}

function statusOf({ phase, saveProblem, versions, isWorthKeeping, content }: Editor): string {
  if (phase === 'uploading') return 'Waiting for the attachments…';
  if (phase === 'sending') return '';
  if (saveProblem) return `Not saved. ${saveProblem}`;
  const isWhole = versions.isSaved && versions.mayExist && content.files.every(({ href }) => href);
  return isWorthKeeping && isWhole ? 'Draft saved' : '';
}

export function Compose({ draft: editor }: { draft: Editor }) {
  editor.changes.useValue();
  const { content, phase, outcome } = editor;
  const { fields, link, doubt } = content;
  const [picker, text] = [useRef<HTMLInputElement>(null), useRef<HTMLTextAreaElement>(null)];
  const isSending = phase === 'uploading' || phase === 'sending';
  const alert = [editor.problem, doubt && !phase && DOUBTS[doubt]].filter(Boolean).join(' ');
  // A reply is typed above its quotation.
  useLayoutEffect(() => text.current?.setSelectionRange(0, 0), []);
  useEffect(() => {
    if (!outcome) return;
    store.set(undefined);
    announce(outcome);
  }, [outcome]);

  const bound = (name: Field) => ({
    value: fields[name],
    readOnly: phase !== undefined,
    'data-first': name === (fields.to ? 'text' : 'to') || undefined,
    onInput: ({ target }: Event) => editor.edit(() => (fields[name] = (target as HTMLInputElement).value)),
  });

  function pick(input: HTMLInputElement): void {
    if (!phase) for (const file of input.files ?? []) editor.uploads.add(file);
    input.value = '';
  }

  if (outcome) return null;
  return (
    <Dialog title={link?.forward ? 'Forward' : link ? 'Reply' : 'New message'} onClose={() => editor.close()}>
      <form
        class="compose"
        onSubmit={(event) => {
          event.preventDefault();
          void editor.send();
        }}
        onKeyDown={(event) => {
          if (event.key !== 'Enter') return;
          const isSend = event.ctrlKey || event.metaKey;
          // Enter in a field must not send a message that is half written.
          if (isSend || event.target instanceof HTMLInputElement) event.preventDefault();
          if (isSend && !event.repeat) event.currentTarget.requestSubmit();
        }}
      >
        {Object.entries(LABELS).map(([name, label]) => (
          <label key={name}>
            {label}
            <input
              {...bound(name as Field)}
              required={name === 'from'}
              inputMode={name === 'subject' ? 'text' : 'email'}
            />
          </label>
        ))}
        <textarea ref={text} aria-label="Text" dir="auto" {...bound('text')} />
        <KeptPart editor={editor} />
        <footer>
          <DraftFiles editor={editor} />
          <Problem error={alert} />
          <Button icon="send" label={isSending ? 'Sending…' : 'Send'} isLabelled kind="primary" disabled={!!phase} />
          {offers('uploads') && (
            <Button icon="clip" label="Attach" isLabelled disabled={!!phase} onClick={() => picker.current?.click()} />
          )}
          <input ref={picker} type="file" multiple hidden onChange={({ currentTarget }) => pick(currentTarget)} />
          <span role="status" class={editor.saveProblem && 'unsaved'}>
            {statusOf(editor)}
          </span>
          <Button
            icon="trash"
            label="Discard"
            disabled={phase === 'sending' || phase === 'closing'}
            onClick={() => editor.discard()}
          />
        </footer>
      </form>
    </Dialog>
  );
}
