import { warn } from './parts/toast.js';
import { forgetPlace } from './private-history.js';
import { client, endReason, explain, user } from './session.js';
import { turnOffPush } from './settings/push.js';

export async function logOut(endSession: () => Promise<unknown> = () => client.logOut()): Promise<void> {
  // The browser unsubscribes first. If the gateway's subscription then remains, its next delivery is refused, which ends it.
  await turnOffPush().catch(() => {});
  try {
    await endSession();
    user.set(null);
    // The event stream may have reported the end first.
    endReason.set(undefined);
    forgetPlace();
  } catch (error) {
    warn(explain(error));
  }
}
