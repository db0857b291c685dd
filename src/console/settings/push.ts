import { hasCode } from '../has-code.js';
import { BASE, client } from '../session.js';

// The worker controls no page. It only shows notifications.
const [SCRIPT, SCOPE] = [`${BASE}/console/worker.js`, `${BASE}/console/push/`];

interface TrustedTypes {
  createPolicy(name: string, rules: { createScriptURL(): string }): { createScriptURL(url: string): string };
}

export const canPush = 'serviceWorker' in navigator && 'PushManager' in window && 'Notification' in window;

/** The page requires Trusted Types. This policy can give only the worker's URL. */
const policy = (window as { trustedTypes?: TrustedTypes }).trustedTypes?.createPolicy('worker', {
  createScriptURL: () => SCRIPT,
});

async function findRegistration(): Promise<ServiceWorkerRegistration | undefined> {
  // A browser that blocks site data refuses this, and then has no worker either.
  const found = canPush ? await navigator.serviceWorker.getRegistration(SCOPE).catch(() => undefined) : undefined;
  // A host application's own worker may cover the scope too.
  return found?.scope === location.origin + SCOPE ? found : undefined;
}

async function register(): Promise<ServiceWorkerRegistration> {
  const registration = await navigator.serviceWorker.register(policy?.createScriptURL('') ?? SCRIPT, { scope: SCOPE });
  const worker = registration.installing ?? registration.waiting;
  while (worker && !registration.active && worker.state !== 'redundant')
    await new Promise((resolve) => worker.addEventListener('statechange', resolve, { once: true }));
  return registration;
}

export const ownEndpoint = async (): Promise<string | undefined> =>
  (await (await findRegistration())?.pushManager.getSubscription())?.endpoint;

async function idsAt(endpoint: string): Promise<string[]> {
  const { subscriptions } = await client.listSubscriptions();
  return subscriptions.filter(({ webPush }) => webPush?.endpoint === endpoint).map(({ id }) => id);
}

/** Needs no session. The push service then refuses the next delivery, which ends the gateway's subscription. */
async function endInBrowser(): Promise<void> {
  const registration = await findRegistration();
  if (!registration) return;
  try {
    for (const notification of await registration.getNotifications()) notification.close();
    await (await registration.pushManager.getSubscription())?.unsubscribe();
  } finally {
    await registration.unregister();
  }
}

/** Ends this browser's subscription, and closes the notifications that it has shown. */
export async function turnOffPush(): Promise<void> {
  const endpoint = await ownEndpoint();
  await endInBrowser();
  for (const id of endpoint ? await idsAt(endpoint) : []) await client.deleteSubscription({ id });
}

export async function turnOnPush(applicationServerKey: string): Promise<void> {
  if ((await Notification.requestPermission()) !== 'granted')
    throw new Error('The browser does not allow notifications from this site. Allow them in its site settings.');
  // An earlier subscription may be for another key.
  await turnOffPush();
  try {
    const { pushManager } = await register();
    const made = await pushManager.subscribe({ userVisibleOnly: true, applicationServerKey });
    const { endpoint = '', keys: { p256dh = '', auth = '' } = {} } = made.toJSON();
    await client.createSubscription({
      body: {
        webPush: { endpoint, keys: { p256dh, auth } },
        mailboxes: ['INBOX'],
        events: ['added'],
        filter: { unflag: ['\\Seen'] },
        include: 'summary',
      },
    });
  } catch (error) {
    await endInBrowser();
    if (!hasCode(error, 'not_allowed')) throw error;
    throw new Error(
      "The gateway may not call this browser's push service. Its operator can add that to --push-targets.",
    );
  }
}

/** At a login: renews this browser's subscription if it is known to be the user's own, and otherwise ends it. */
export async function claimPush(): Promise<void> {
  const endpoint = await ownEndpoint();
  const [id] = endpoint ? await idsAt(endpoint).catch(() => []) : [];
  await (id ? client.renewSubscription({ id, body: {} }) : endInBrowser());
}
