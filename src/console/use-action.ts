import { useRef, useState } from 'preact/hooks';
import { explain } from './session.js';

/** Runs one change at a time, and keeps the error of the last one. */
export function useAction() {
  const [state, setState] = useState<{ isBusy?: boolean; error?: string }>({});
  const isRunning = useRef(false);
  async function run(change: () => Promise<unknown>): Promise<void> {
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ isBusy: true });
    try {
      await change();
      setState({});
    } catch (error) {
      setState({ error: explain(error) });
    }
    isRunning.current = false;
  }
  return { ...state, run };
}
