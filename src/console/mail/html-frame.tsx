import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Button } from '../parts/button.js';
import { addStyles, fitHeight, reflow } from './frame-layout.js';

// Never add `allow-scripts`. Without it, `allow-same-origin` only lets this page measure the frame and lets images send
// the cookie.
const SANDBOX = 'allow-same-origin allow-popups allow-popups-to-escape-sandbox';

interface FrameProps {
  /** A message's `/html`. Give the component a new `key` with it, or the frame adds to the browser's history. */
  url: string;
  hidden: boolean;
  onShown(): void;
}

/** Keeps the frame fitted to its document. Returns a function that stops this. */
function keepFitted(frame: HTMLIFrameElement, content: Document): () => void {
  let [width, fits, next] = [0, true, 0];
  function fit(): void {
    if (frame.clientWidth === 0) return;
    if (frame.clientWidth !== width) reflow(content);
    width = frame.clientWidth;
    if (fits) fits = fitHeight(frame, content);
  }
  function fitSoon(): void {
    cancelAnimationFrame(next);
    next = requestAnimationFrame(fit);
  }
  function afterImage(): void {
    width = 0;
    fitSoon();
  }
  const observer = new ResizeObserver(fitSoon);
  fit();
  for (const element of [frame, content.documentElement, content.body]) observer.observe(element);
  content.addEventListener('load', afterImage, true);
  return () => {
    observer.disconnect();
    cancelAnimationFrame(next);
    content.removeEventListener('load', afterImage, true);
  };
}

/** Shows a document that the gateway has sanitised. The sandbox and the document's CSP are a second line of defence. */
export function HtmlFrame({ url, hidden, onShown }: FrameProps) {
  const frame = useRef<HTMLIFrameElement>(null);
  // Undefined while loading, and null after a failure.
  const [content, setContent] = useState<Document | null>();
  function checkLoaded(): void {
    const found = frame.current?.contentDocument;
    if (found?.URL === 'about:blank' || found?.readyState === 'loading') return;
    // A proxy's error page is HTML too, and only the timing entry tells its status.
    const [entry] = found?.defaultView?.performance.getEntriesByType('navigation') ?? [];
    const { responseStatus = 200 } = (entry ?? {}) as { responseStatus?: number };
    setContent(found?.contentType === 'text/html' && responseStatus < 400 ? found : null);
  }
  useEffect(() => {
    // `load` waits for every image, and the text should not.
    const timer = content === undefined ? setInterval(checkLoaded, 30) : undefined;
    return () => clearInterval(timer);
  }, [content]);
  useLayoutEffect(() => {
    if (!content || !frame.current) return;
    addStyles(content);
    // After a click on the message, the keys go to its document, and the shortcuts listen on this one.
    content.addEventListener('keydown', (event) => {
      if (frame.current?.dispatchEvent(new KeyboardEvent('keydown', event)) === false) event.preventDefault();
    });
    onShown();
    return keepFitted(frame.current, content);
  }, [content]);

  if (content === null) {
    return (
      <p class="problem" role="alert" hidden={hidden}>
        The formatted message could not be loaded.
        <Button label="Try again" onClick={() => setContent(undefined)} />
      </p>
    );
  }
  return (
    <iframe
      ref={frame}
      class={content ? undefined : 'unready'}
      title="The message"
      sandbox={SANDBOX}
      src={url}
      hidden={hidden}
      onLoad={checkLoaded}
    />
  );
}
