import { notify } from './toast.js';

export async function copy(text: string, done = 'Copied.'): Promise<void> {
  try {
    await navigator.clipboard.writeText(text);
    notify(done);
  } catch {
    notify('The browser blocked clipboard access. Select the text instead.');
  }
}
