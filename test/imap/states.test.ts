import { expect, it, onTestFinished } from 'vitest';
import { Credentials } from '../../src/auth/credentials.js';
import { openLoggedIn } from '../../src/imap/commands/login.js';
import { select, unselect } from '../../src/imap/commands/select.js';
import { ImapConnection } from '../../src/imap/connection.js';
import { openConnection } from '../../src/imap/open.js';
import { syntax } from '../../src/imap/wire/encoder.js';
import { openSmtp } from '../../src/smtp/open.js';
import { dial } from '../../src/upstream/dial.js';
import { Upstreams } from '../../src/upstream/upstreams.js';
import { PASSWORD } from '../support/dovecot.js';
import { type GatewayOptions, settingsOf, upstreamOf } from '../support/gateway.js';
import { newUser } from '../support/mail.js';
import { startScriptedServer } from '../support/scripted-server.js';
import { sinkForTest } from '../support/submission.js';

const limits = settingsOf({});
const routeTo = (options: GatewayOptions) => ({
  upstream: new Upstreams(settingsOf(options), { info() {} }, { report() {} }).all[0],
});

async function loggedIn(options: GatewayOptions = upstreamOf()) {
  const connection = await openLoggedIn(routeTo(options), limits, new Credentials('password', newUser(), PASSWORD));
  onTestFinished(() => connection.close());
  return connection;
}

it('follows login, SELECT, a failed SELECT, UNSELECT and LOGOUT', async () => {
  const connection = await loggedIn();
  const states = [connection.state];
  for (const step of [
    () => select(connection, 'INBOX', 'read'),
    () => expect(select(connection, 'missing', 'read')).rejects.toMatchObject({ code: 'mailbox_not_found' }),
    () => select(connection, 'INBOX', 'write'),
    () => unselect(connection),
    () => connection.run([syntax('LOGOUT')]),
  ]) {
    await step();
    states.push(connection.state);
  }
  expect(states).toEqual(['authenticated', 'selected', 'authenticated', 'selected', 'authenticated', 'closed']);
});

it.each([
  ['OK', 'not-authenticated'],
  ['PREAUTH', 'authenticated'],
])('leaves the greeting state at %s for %s', async (status, state) => {
  const { port } = await startScriptedServer([], { greeting: [`* ${status} ready`] });
  const connection = new ImapConnection(await dial({ host: '127.0.0.1', port }, AbortSignal.timeout(5000)), limits);
  expect(connection.state).toBe('greeting');
  await connection.greeting();
  expect(connection.state).toBe(state);
});

it('lets a running command complete after BYE, but sends no new one', async () => {
  const { imap, heard } = await startScriptedServer([[/NOOP/, ['* BYE going', '* OK still here', 'TAG OK done']]]);
  const connection = await loggedIn({ imap });
  const afterBye = new Promise((resolve) => {
    const onUntagged = () => resolve(Promise.allSettled([connection.state, connection.run([syntax('CHECK')])]));
    connection.onUnsolicited((response) => response.kind === 'status' && response.status === 'OK' && onUntagged());
  });
  expect((await connection.run([syntax('NOOP')])).text).toBe('done');
  expect(await afterBye).toMatchObject([{ value: 'logout' }, { reason: { code: 'upstream_closed' } }]);
  expect([connection.state, heard.join()]).toEqual(['closed', expect.not.stringContaining('CHECK')]);
});

it('cannot select before login, and stays detached', async () => {
  const { connection } = await openConnection(routeTo(upstreamOf()), limits);
  expect(() => connection.enter('selected')).toThrow('illegal state transition from not-authenticated to selected');
  connection.detach().socket.destroy();
  connection.enter('authenticated');
  connection.close();
  expect([connection.state, connection.isOpen]).toEqual(['detached', false]);
});

it('calls every listener that is still subscribed, once', async () => {
  const connection = await loggedIn();
  const called: string[] = [];
  const [, unsubscribe] = ['first', 'second', 'third'].map((name) => connection.onClose(() => called.push(name)));
  unsubscribe();
  connection.close();
  connection.close();
  expect(called).toEqual(['first', 'third']);
});

it('alternates SMTP commands and replies, and refuses a second command meanwhile', async () => {
  const { port } = await sinkForTest();
  const { connection } = await openSmtp(routeTo({ ...upstreamOf(), smtp: `smtp+plain://127.0.0.1:${port}` }), limits);
  const reply = connection.command('NOOP');
  expect(connection.state).toBe('sending');
  await expect(connection.command('NOOP')).rejects.toThrow('illegal state transition');
  expect([(await reply).code, connection.state]).toEqual([250, 'ready']);
  connection.close();
  expect(connection.state).toBe('closed');
});
