import { useEffect, useRef, useState } from 'preact/hooks';
import { BASE } from '../session.js';
import { pressShortcut } from '../shortcuts.js';

// Never add `allow-scripts`. Without it, `allow-same-origin` only lets this page fill the frame and lets images send
// the cookie.
const SANDBOX = 'allow-same-origin allow-popups allow-popups-to-escape-sandbox';
// Mail whose height depends on the frame's would otherwise grow forever.
const MAX_RESIZES = 200;
const SMALLEST_SCALE = 0.4;

/** Shows HTML that the gateway has sanitised. The sandbox and the frame's CSP are a second line of defence. */
export function HtmlFrame({ html, allowsRemote }: { html: string; allowsRemote?: boolean }) {
  const frame = useRef<HTMLIFrameElement>(null);
  const [inside, setInside] = useState<Document | null>();
  useEffect(() => {
    if (!inside) return;
    let resizes = 0;
    function fit(): void {
      if (!inside || resizes++ >= MAX_RESIZES) return;
      const { body, documentElement } = inside;
      // Wide mail is scaled down, because its horizontal scroll bar would be out of sight at the bottom.
      const scale = Math.max(SMALLEST_SCALE, Math.min(1, documentElement.clientWidth / body.scrollWidth));
      Object.assign(body.style, { transformOrigin: '0 0', scale });
      const scrollBar = (frame.current?.clientHeight ?? 0) - documentElement.clientHeight;
      frame.current?.style.setProperty('height', `${Math.ceil(body.scrollHeight * scale) + scrollBar}px`);
    }
    const observer = new ResizeObserver(fit);
    inside.body.innerHTML = html;
    inside.addEventListener('keydown', pressShortcut);
    observer.observe(inside.body);
    return () => observer.disconnect();
  }, [inside, html]);
  return (
    <iframe
      ref={frame}
      title="The message"
      sandbox={SANDBOX}
      src={`${BASE}/console/frame${allowsRemote ? '-with-images' : ''}`}
      onLoad={({ currentTarget }) => setInside(currentTarget.contentDocument)}
    />
  );
}
