export const escapeHtml = (text: string): string =>
  text.replace(/[&<>"']/g, (special) => `&#${special.charCodeAt(0)};`);

/** Plain text as HTML that keeps its spaces and line breaks. */
export const textAsHtml = (text: string): string => `<div style="white-space:pre-wrap">${escapeHtml(text)}</div>`;
