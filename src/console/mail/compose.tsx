import { useEffect, useRef, useState } from 'preact/hooks';
import { type AnswerOf, LemonadeError } from '../../client/index.js';
import { fileName, size } from '../format.js';
import { Button } from '../parts/button.js';
import { Dialog } from '../parts/dialog.js';
import { notify, warn } from '../parts/toast.js';
import { client, explain } from '../session.js';
import { bodyOf, type Draft, type Field, newKey, draft as store } from './draft.js';
import { noteChange } from './events.js';

const LABELS = { from: 'From', to: 'To', cc: 'Cc', bcc: 'Bcc', subject: 'Subject' };

function announce({ rejected, warnings }: AnswerOf<'sendMail'>): void {
  const problems = [
    ...rejected.map(({ address, detail }) => `Not sent to ${address}: ${detail}`),
    ...warnings.map(({ step, detail }) => `The ${step} failed: ${detail}`),
  ];
  if (problems.length > 0) warn(`Sent. ${problems.join(' ')}`);
  else notify('Sent.');
}

const isInDoubt = (error: unknown): boolean =>
  error instanceof LemonadeError && ['key_reused', 'outcome_unknown'].includes(error.code);

function explainFailure(error: unknown): string {
  const code = error instanceof LemonadeError && error.code;
  if (isInDoubt(error)) return 'An earlier attempt may have been sent. Check Sent before you send this again.';
  return explain(error) + (code === 'network_error' || code === 'timeout' ? '. It is safe to send it again.' : '');
}

export function Compose({ draft }: { draft: Draft }) {
  const { fields, files, about = {} } = draft;
  const [{ progress, error }, setState] = useState<{ progress?: number; error?: string }>({});
  const [picker, text] = [useRef<HTMLInputElement>(null), useRef<HTMLTextAreaElement>(null)];
  const isSending = progress !== undefined;
  const first = (['from', 'to'] as const).find((name) => fields[name] === '') ?? 'text';
  const edit = (change: Partial<Draft>) => store.set({ ...(store.get() ?? draft), ...change, isEdited: true });
  // A reply is typed above its quotation.
  useEffect(() => {
    text.current?.setSelectionRange(0, 0);
    text.current?.scrollTo(0, 0);
  }, []);

  const bound = (name: Field) => ({
    value: fields[name],
    readOnly: isSending,
    'data-first': name === first || undefined,
    onInput: ({ target }: Event) => edit({ fields: { ...fields, [name]: (target as HTMLInputElement).value } }),
  });

  async function send(event: Event): Promise<void> {
    event.preventDefault();
    if (isSending) return;
    setState({ progress: 0 });
    try {
      const onUploadProgress = (loaded: number, total = loaded) => setState({ progress: loaded / total });
      announce(await client.sendMail({ body: bodyOf(draft) }, { idempotencyKey: draft.key, onUploadProgress }));
      store.set(undefined);
      noteChange();
    } catch (failure) {
      setState({ error: explainFailure(failure) });
      // The user has been warned, so the next attempt gets a new key and counts as a new message.
      if (isInDoubt(failure)) edit({ key: newKey() });
      text.current?.focus();
    }
  }

  function pick(input: HTMLInputElement): void {
    edit({ files: [...files, ...(input.files ?? [])] });
    input.value = '';
  }

  function discard(): void {
    if (!isSending && (!draft.isEdited || confirm('Discard this message?'))) store.set(undefined);
  }

  return (
    <Dialog title={'reply' in about ? 'Reply' : 'forward' in about ? 'Forward' : 'New message'} onClose={discard}>
      <form
        class="compose"
        onSubmit={send}
        onKeyDown={(event) => {
          // Enter in a field must not send a message that is half written.
          if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) void send(event);
          else if (event.key === 'Enter' && event.target instanceof HTMLInputElement) event.preventDefault();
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
        {'forward' in about && (
          <p class="notice">The original goes along as an attachment, straight from the server.</p>
        )}
        <ul class="files">
          {files.map((file, index) => (
            <li key={file}>
              <bdi>{fileName(file.name)}</bdi>
              <span>{size(file.size)}</span>
              <Button
                icon="close"
                label={`Remove ${file.name}`}
                onClick={() => edit({ files: files.toSpliced(index, 1) })}
              />
            </li>
          ))}
        </ul>
        {error && (
          <p class="problem" role="alert">
            {error}
          </p>
        )}
        <footer>
          <Button icon="send" label={isSending ? 'Sending…' : 'Send'} isLabelled kind="primary" disabled={isSending} />
          <Button icon="clip" label="Attach" isLabelled disabled={isSending} onClick={() => picker.current?.click()} />
          <input ref={picker} type="file" multiple hidden onChange={({ currentTarget }) => pick(currentTarget)} />
          {isSending && <progress aria-label="Upload" value={progress} />}
        </footer>
      </form>
    </Dialog>
  );
}
