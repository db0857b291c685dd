import { useRef, useState } from 'preact/hooks';
import { explain } from './session.js';
import { user, userCheck } from './store.js';

/** Runs one change at a time, and keeps the error of the last one. */
export function useAction() {
  const [state, setState] = useState<{ isBusy?: boolean; error?: string }>({});
  const isRunning = useRef(false);
  async function run(change: (checkUser: () => void) => Promise<unknown>): Promise<void> {
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ isBusy: true });
    const owner = user.get();
    try {
      await change(userCheck());
      setState({});
    } catch (error) {
      // A late 401 must not end the session of the next user.
      if (user.get() === owner) setState({ error: explain(error) });
    }
    isRunning.current = false;
  }
  return { ...state, run };
}
