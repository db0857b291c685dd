import { useEffect, useRef, useState } from 'preact/hooks';
import { BASE } from '../session.js';
import { pressShortcut } from '../shortcuts.js';

// Never `allow-scripts`. Without that, the same origin only lets this page fill the frame, and its images use the cookie.
const SANDBOX = 'allow-same-origin allow-popups allow-popups-to-escape-sandbox';
// Mail that sizes itself by the frame would else grow without end.
const MAX_RESIZES = 200;
const SMALLEST_SCALE = 0.4;

/** The gateway has sanitised the HTML. The sandbox and the frame's own policy stand behind that. */
export function HtmlFrame({ html, allowsRemote }: { html: string; allowsRemote?: boolean }) {
  const frame = useRef<HTMLIFrameElement>(null);
  const [inside, setInside] = useState<Document | null>();
  useEffect(() => {
    if (!inside) return;
    let resizes = 0;
    function fit(): void {
      if (!inside || resizes++ >= MAX_RESIZES) return;
      const { body, documentElement } = inside;
      // Mail that is too wide is shrunk, as its scroll bar would be out of sight at its foot.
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
