// These come before the message's own style sheets, which win unless a rule here is important.
const STYLES = `
html { background: #fff; color: #1c1b17; font: 15px/1.5 system-ui, sans-serif }
body { box-sizing: border-box; margin: 0; padding: 16px; overflow-wrap: break-word }
img { max-width: 100% }
img[src][width] { height: auto }
pre { white-space: pre-wrap }
blockquote { margin: 8px 0; padding-inline-start: 10px; border-inline-start: 2px solid #d5d0bf }
blockquote blockquote { margin-inline: 0 !important; padding-inline: 8px 0 !important }
${'blockquote '.repeat(7)}{ padding-inline: 0 !important; border-inline: 0 !important }
@media (width < 480px) { body { padding: 12px } blockquote { margin-inline: 0 !important } }
[data-wide] { box-sizing: border-box !important; min-width: 0 !important; max-width: 100% !important }
[data-wide]:not(img) { width: auto !important; white-space: normal !important }
pre[data-wide]:not(img) { white-space: pre-wrap !important }
table[data-wide]:not(img) { width: 100% !important }
img[data-wide] { height: auto !important }
[data-wide]:is(a, p, div, span, pre) { overflow-wrap: anywhere }
`;

export function addStyles(content: Document): void {
  content.head.prepend(Object.assign(content.createElement('style'), { textContent: STYLES }));
  content.documentElement.style.setProperty('height', 'auto', 'important');
  content.documentElement.style.setProperty('min-height', '0', 'important');
}

/**
 * Takes the fixed widths off mail that is wider than its frame, so that the text wraps and keeps its size. What is still too
 * wide, such as a table of figures, scrolls.
 */
export function reflow({ body, documentElement: root }: Document): void {
  for (const element of root.querySelectorAll('[data-wide]')) element.removeAttribute('data-wide');
  // First what is too wide by itself, and then columns that are too wide only side by side.
  for (const share of [0.8, 0.25]) {
    if (root.scrollWidth <= root.clientWidth) return;
    const widest = root.clientWidth * share;
    const wide = [body, ...body.querySelectorAll<HTMLElement>('*')].filter(({ offsetWidth }) => offsetWidth > widest);
    for (const element of wide) element.setAttribute('data-wide', '');
  }
}

/** Makes the frame as tall as its content. False if that cannot be done, because the content grows with the frame. */
export function fitHeight(frame: HTMLIFrameElement, { body, documentElement: root }: Document): boolean {
  const measure = () => Math.max(root.offsetHeight, body.offsetTop + body.scrollHeight);
  root.style.setProperty('overflow-y', 'hidden', 'important');
  const [height, width] = [measure(), root.clientWidth];
  const scrollBar = frame.clientHeight - root.clientHeight;
  frame.style.height = `${height + scrollBar}px`;
  if (measure() <= height + 1 || root.clientWidth !== width) return true;
  frame.style.height = '75vh';
  root.style.setProperty('overflow-y', 'auto', 'important');
  return false;
}
