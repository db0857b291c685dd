import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import { explain } from './session.js';

export interface Loaded<Value> {
  value?: Value;
  error?: string;
  reload(): void;
}

/**
 * Loads a value. A new `subject` clears it and reloads; a new `version` reloads while the old value stays visible. Only
 * one load runs at a time, so rapid version changes neither queue up nor starve the load.
 */
export function useLoad<Value>(
  load: (options: { signal: AbortSignal }) => Promise<Value>,
  subject: string,
  version: unknown = 0,
): Loaded<Value> {
  const [state, setState] = useState<{ subject?: string; value?: Value; error?: string }>({});
  const latest = useRef(load);
  latest.current = load;
  const loader = useMemo(() => {
    const controller = new AbortController();
    let [isRunning, isStale] = [false, false];
    let value: Value | undefined;
    async function reload(): Promise<void> {
      isStale = true;
      if (isRunning) return;
      for (isRunning = true; isStale && !controller.signal.aborted; ) {
        isStale = false;
        try {
          value = await latest.current({ signal: controller.signal });
          if (!controller.signal.aborted) setState({ subject, value });
        } catch (error) {
          if (!controller.signal.aborted) setState({ subject, value, error: explain(error) });
        }
      }
      isRunning = false;
    }
    return { reload, stop: () => controller.abort() };
  }, [subject]);
  useEffect(() => loader.stop, [loader]);
  useEffect(() => void loader.reload(), [loader, version]);
  return { ...(state.subject === subject && state), reload: loader.reload };
}
