import type { AnswerOf } from '../../client/index.js';
import { fullTime } from '../format.js';
import { Button } from '../parts/button.js';
import { Problem } from '../parts/problem.js';
import { Pending } from '../parts/states.js';
import { client } from '../session.js';
import { useAction } from '../use-action.js';
import { useLoad } from '../use-load.js';
import { Item, Section } from './parts.js';
import { canPush, ownEndpoint, turnOffPush, turnOnPush } from './push.js';

type Subscription = AnswerOf<'listSubscriptions'>['subscriptions'][number];

const STATES = {
  active: 'Active',
  retrying: 'Deliveries are failing, and are tried again',
  suspended: 'Stopped, since the mail server refused its login',
};

/** The rest of a receiver's URL is often its only secret. */
const titleOf = ({ webhook, webPush }: Subscription): string =>
  `${webhook ? 'Webhook to' : 'Web Push through'} ${new URL(webhook?.url ?? webPush?.endpoint ?? '').host}`;

const stateOf = ({ state, expiresAt }: Subscription): string => `${STATES[state]} · expires ${fullTime(expiresAt)}`;

async function load(options: { signal: AbortSignal }) {
  const { vapidPublicKey: key } = await client.discover({}, options);
  const all = key ? (await client.listSubscriptions({}, options)).subscriptions : [];
  const endpoint = await ownEndpoint();
  const own = all.find(({ webPush }) => webPush && webPush.endpoint === endpoint);
  return { key, own, others: all.filter((each) => each !== own) };
}

export function Notifications() {
  const loaded = useLoad(load, 'subscriptions');
  const { isBusy, error, run } = useAction();
  const change = (action: () => Promise<unknown>) => run(() => action().finally(loaded.reload));
  const { key, own, others = [] } = loaded.value ?? {};
  function end(subscription: Subscription): void {
    if (confirm(`End the subscription “${titleOf(subscription)}”? It gets no more events.`))
      void change(() => client.deleteSubscription({ id: subscription.id }));
  }
  const whenOff = canPush ? 'Off' : 'This browser has no Web Push.';
  return (
    <Section
      title="Notifications"
      about="Hear of new mail in the inbox while the console is closed. Logging out turns them off in this browser."
    >
      {!loaded.value && <Pending {...loaded} />}
      {loaded.value && !key && (
        <Item
          icon="bell"
          title="Push is off on this gateway"
          about="Its operator can turn it on with --push-targets."
        />
      )}
      {key && (
        <Item icon="bell" title="This browser" about={own ? stateOf(own) : whenOff}>
          {canPush && (
            <Button
              label={own ? 'Turn off' : 'Turn on'}
              kind={own ? 'outlined' : 'primary'}
              disabled={isBusy}
              onClick={() => change(own ? turnOffPush : () => turnOnPush(key))}
            />
          )}
        </Item>
      )}
      {others.map((each) => (
        <Item key={each.id} icon={each.webhook ? 'send' : 'bell'} title={titleOf(each)} about={stateOf(each)}>
          <Button label={`End ${titleOf(each)}`} text="End" kind="outlined" onClick={() => end(each)} />
        </Item>
      ))}
      <Problem error={error ?? (loaded.value && loaded.error)} />
    </Section>
  );
}
