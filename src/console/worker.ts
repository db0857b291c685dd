// The service worker, which shows Web Push deliveries as notifications.
import type { Summary } from '../client/index.js';

interface Delivery {
  id: string;
  events: { type: string; message?: Summary }[];
}

interface WorkerEvent {
  data: { json(): Delivery };
  notification: Notification;
  waitUntil(work: Promise<unknown>): void;
}

// The project is compiled with the types of a page, which cannot be mixed with those of a worker.
const worker = self as unknown as {
  registration: ServiceWorkerRegistration;
  clients: { openWindow(url: string): Promise<unknown> };
  addEventListener(type: 'push' | 'notificationclick', listener: (event: WorkerEvent) => void): void;
};

function wordsFor({ type, message }: Delivery['events'][number]): [title: string, body: string] {
  if (type === 'suspended' || type === 'ended') return ['Notifications have stopped', 'Log in to check your settings.'];
  if (type !== 'added') return ['Lemonade', 'There may be new mail.'];
  const sender = message?.from[0];
  return [sender?.name || sender?.address || 'New mail', message?.subject ?? ''];
}

worker.addEventListener('push', (push) => {
  const { id, events } = push.data.json();
  const shown = events.map((event, index) => {
    const [title, body] = wordsFor(event);
    // A repeated delivery has the same id, so it replaces the first.
    return worker.registration.showNotification(title, { body, tag: `${id} ${index}`, icon: 'icon.svg' });
  });
  push.waitUntil(Promise.all(shown));
});

worker.addEventListener('notificationclick', (click) => {
  click.notification.close();
  click.waitUntil(worker.clients.openWindow(new URL('..', location.href).href));
});
