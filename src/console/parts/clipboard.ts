export const CLIPBOARD_BLOCKED = 'The browser blocked clipboard access. Select the text instead.';

/** Returns whether the browser allowed it. */
export async function copy(text: string): Promise<boolean> {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    return false;
  }
}
