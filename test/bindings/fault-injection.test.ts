// A fault at every command of each operation. FAULT_SEED chooses other faults, and puts one both before and after each command.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { startGateway, upstreamOf } from '../support/gateway.js';
import type { Answer, RequestOptions } from '../support/http.js';
import { message, numbered } from '../support/mail.js';
import { onRedis } from '../support/nodes.js';
import { refusing, THROTTLES } from '../support/profiles/faults.js';
import { PROVIDERS, type ProviderName } from '../support/profiles/index.js';
import { AS_JSON, append, restOn } from '../support/servers.js';

const SEED = Number(process.env.FAULT_SEED ?? 1);
const LOSSES = ['', '* BYE Server shutting down.', ...THROTTLES.filter((status) => status.includes('BYE'))];
// A server that has made a change does not refuse it.
const NEVER_REFUSED_AFTER = /^(?:UID )?(?:APPEND|COPY|MOVE|STORE|EXPUNGE|CREATE|DELETE|RENAME|(?:UN)?SUBSCRIBE)/;

type Call = (method: string, path: string, options?: RequestOptions) => Promise<Answer>;

async function start(provider: ProviderName, shared = {}) {
  const settings = { throttlePause: '1ms', leaseTimeout: '100ms', ...shared };
  const account = await restOn(provider, numbered(3), settings);
  const { gateway, proxy, wiretap, user } = account;
  const cookie = await gateway.logIn(user);
  let node = gateway;
  const call: Call = (method, path, options) => node.request(method, path, { cookie, ...options });

  /** Later requests go to a new node, which has no connection and no watcher yet. */
  async function changeNode(): Promise<void> {
    await node.close();
    node = await startGateway({ ...upstreamOf(proxy), imap: wiretap.imap, ...settings });
  }

  let random = SEED + PROVIDERS.indexOf(provider);
  function pick(choices: string[]): string {
    random = (random * 48_271) % 2_147_483_647;
    return choices[random % choices.length];
  }

  /** Waits out a pause. */
  const patiently: Call = async (...request) => {
    for (let tries = 0; ; tries++) {
      const answer = await call(...request);
      if (answer.status !== 503 || tries > 500) return answer;
      await sleep(5);
    }
  };

  /** Runs `trial` with a fault at the first command of its `faulty` request, then at the second, and so on. */
  async function atEveryCommand(trial: (faulty: Call, id: string) => Promise<void>): Promise<void> {
    for (let [index, isReached] = [0, true]; isReached; index++) {
      isReached = false;
      // To save time, the profiles take turns at faults before and after a command.
      const turn = (SEED + PROVIDERS.indexOf(provider) + index) % 2 === 1;
      for (const isAfter of process.env.FAULT_SEED ? [false, true] : [turn]) {
        let [count, fault] = [0, 'none'];
        const faulty: Call = async (...request) => {
          await patiently('GET', '/mail/INBOX/?limit=1');
          const remove = proxy.inject(async (command, next, connection) => {
            if (/^(?:IDLE|LOGOUT)/.test(command) || count++ !== index) return next(command);
            const status = pick(isAfter && NEVER_REFUSED_AFTER.test(command) ? LOSSES : [...LOSSES, ...THROTTLES]);
            [isReached, fault] = [true, `"${status}" ${isAfter ? 'after' : 'before'} ${command.slice(0, 60)}`];
            const { untagged } = isAfter ? await next(command) : { untagged: [] };
            for (const line of untagged.slice(0, Math.ceil(untagged.length / 2))) connection.say(line);
            return refusing(/^/, status)(command, next, connection);
          });
          const answer = await call(...request).finally(remove);
          if (answer.status < 400) return answer;
          expect([fault === 'none', answer.status], answer.text).toEqual([false, expect.toBeOneOf([502, 503])]);
          if (answer.status === 503) expect(answer.headers['retry-after']).toBe('1');
          return answer;
        };
        await trial(faulty, `t${index}${isAfter ? 'a' : 'b'}`).catch((error) => {
          throw Object.assign(error, { message: `With ${fault}: ${error.message}` });
        });
      }
      expect(isReached || index > 0).toBe(true);
    }
  }
  return { ...account, patiently, atEveryCommand, changeNode };
}

describe.each(PROVIDERS)('on the %s profile', { timeout: 120_000 }, (provider) => {
  it('a login gives a session that works, or fails without blaming the password', async () => {
    const { patiently, atEveryCommand, user, password } = await start(provider);
    await atEveryCommand(async (faulty) => {
      const { status, cookie } = await faulty('POST', '/session', { body: { user, password }, cookie: undefined });
      if (status < 400) expect((await patiently('GET', '/mail/', { cookie })).status).toBe(200);
    });
  });

  it('a read is right or fails', async () => {
    const { patiently, atEveryCommand, meanwhile } = await start(provider);
    const { state } = (await patiently('GET', '/mail/INBOX/changes')).json;
    await meanwhile('SELECT INBOX', 'UID STORE 2 +FLAGS (\\Flagged)', 'UNSELECT');
    const paths = ['', '?subject=Number', '?sort=-date', 'allmsgs?fields=preview', 'threads', '2', '2/body/1'];
    for (const path of ['', ...[...paths, `changes?since=${state}`].map((each) => `INBOX/${each}`)]) {
      const options = path.endsWith('/2') ? AS_JSON : {};
      const right = await patiently('GET', `/mail/${path}`, options);
      expect([path, right.status]).toEqual([path, 200]);
      await atEveryCommand(async (faulty) => {
        // A download that has begun fails by a reset.
        const answer = await faulty('GET', `/mail/${path}`, options).catch((error) => {
          if (path !== 'INBOX/2/body/1' || error.code !== 'ECONNRESET') throw error;
        });
        if (answer && answer.status < 400) expect(answer.json ?? answer.text, path).toEqual(right.json ?? right.text);
      });
    }
  });

  it('a change to mail is made as reported, and a retry with its key doubles nothing', async () => {
    const { patiently, atEveryCommand, direct, stored, meanwhile } = await start(provider);
    await meanwhile('CREATE Work');
    const to = { body: { to: 'Work' } };
    // With each: how many such messages INBOX and Work then hold, and how many in INBOX are flagged.
    const changes: Record<string, (uid: number, subject: string) => [Parameters<Call>, number[]]> = {
      flag: (uid) => [
        ['PATCH', `/mail/INBOX/${uid}/flags`, { body: { add: ['\\Flagged'] } }],
        [1, 0, 1],
      ],
      copy: (uid) => [
        ['POST', `/mail/INBOX/copy?uids=${uid}`, to],
        [1, 1, 0],
      ],
      move: (uid) => [
        ['POST', `/mail/INBOX/move?uids=${uid}`, to],
        [0, 1, 0],
      ],
      delete: (uid) => [
        ['DELETE', `/mail/INBOX/${uid}`],
        [0, 0, 0],
      ],
      append: (_, subject) => [
        ['PUT', '/mail/Work/', { body: Buffer.from(message(subject)) }],
        [1, 1, 0],
      ],
    };
    for (const [name, change] of Object.entries(changes)) {
      await atEveryCommand(async (faulty, id) => {
        const subject = `${name}-${id}`;
        await append(direct, [message(subject)]);
        const keys = `SUBJECT ${subject}`;
        const [[method, path, given], wanted] = change((await stored(keys))[0], subject);
        const options = { ...given, headers: { 'idempotency-key': subject } };
        const held = async () =>
          [await stored(keys), await stored(keys, 'Work'), await stored(`${keys} FLAGGED`)].map(({ length }) => length);
        if ((await faulty(method, path, options)).status < 400) return expect(await held()).toEqual(wanted);

        const { status } = await patiently(method, path, options);
        const [inInbox, inWork, flagged] = await held();
        expect([inInbox <= 1, inWork <= 1, name === 'delete' || inInbox + inWork > 0]).toEqual([true, true, true]);
        if (status < 400 || status === 404) expect([inInbox, inWork, flagged]).toEqual(wanted);
        else expect(status).toBe(410);
      });
    }
  });

  it('a change to a mailbox is made as reported', async () => {
    const { atEveryCommand, direct, meanwhile } = await start(provider);
    const exists = async (name: string) => (await direct.command(`look LIST "" ${name}`)).includes('* LIST');
    /** Only a lost connection, or words that say so, may leave a change behind an error. */
    function expectHonest({ status, text }: Answer, isMade: boolean): void {
      if (status !== 502) expect(isMade, text).toBe(status < 400 || text.includes('The mailbox was'));
    }
    await atEveryCommand(async (faulty, id) => {
      expectHonest(await faulty('POST', '/mail/', { body: { name: `new-${id}` } }), await exists(`new-${id}`));
    });
    await atEveryCommand(async (faulty, id) => {
      await meanwhile(`CREATE old-${id}`);
      const answer = await faulty('POST', `/mail/old-${id}/rename`, { body: { name: `renamed-${id}` } });
      expectHonest(answer, await exists(`renamed-${id}`));
    });
    await atEveryCommand(async (faulty, id) => {
      await meanwhile(`CREATE empty-${id}`);
      expectHonest(await faulty('DELETE', `/mail/empty-${id}/`), !(await exists(`empty-${id}`)));
    });
  });

  it.each(['start', 'resumption'])('the %s of events misses nothing, and announces no old mail', async (kind) => {
    const { patiently, atEveryCommand, changeNode, direct, meanwhile } = await start(provider, {
      ...onRedis(),
      leaseTimeout: '5s',
    });
    await meanwhile('CREATE Work');
    await append(direct, numbered(2), 'Work');
    await atEveryCommand(async (faulty, subject) => {
      const heard: any[] = [];
      let id: string | undefined;
      async function hear(call: Call, wait = 0): Promise<void> {
        const headers = { ...AS_JSON.headers, prefer: `wait=${wait}`, 'last-event-id': id };
        const { status, json } = await call('GET', '/events', { headers });
        if (status !== 200) return;
        id = json.lastEventId;
        // Dovecot raises the mod-sequences of a mailbox when it is first asked for them.
        heard.push(...json.events.filter(({ type }: any) => type !== 'changed'));
      }
      if (kind === 'resumption') await hear(patiently);
      if (kind === 'resumption') await append(direct, [message(subject)], 'Work');
      await changeNode();
      await hear(faulty);
      for (let tries = 0; !id && tries < 5; tries++) await hear(patiently);
      if (kind === 'start') await append(direct, [message(subject)], 'Work');
      const isTold = () => heard.some(({ type }) => type !== 'ready');
      for (let tries = 0; !isTold() && tries < 20; tries++) await hear(patiently, tries < 10 ? 0 : 1);
      // A mailbox that could not be counted at the start has no position to go on from.
      const told = expect.toBeOneOf(kind === 'start' ? [subject, 'resync'] : [subject]);
      expect(heard.map(({ type, message }) => message?.unreadable ?? message?.subject ?? type)).toEqual([
        'ready',
        told,
      ]);
    });
  });
});
