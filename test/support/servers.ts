import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { startDemoServer } from '../../src/demo/demo-server.js';
import { addCyrusUser } from './cyrus.js';
import { PASSWORD } from './dovecot.js';
import { type GatewayOptions, startGateway, upstreamOf } from './gateway.js';
import { directClient, type ImapClient } from './imap-client.js';
import { literal, newUser } from './mail.js';
import { tempDirectory } from './processes.js';
import { PROFILES, PROVIDERS, type ProviderName } from './profiles/index.js';
import { type Profile, type ProfileProxy, startProxy } from './profiles/proxy.js';
import { type Script, startScriptedServer } from './scripted-server.js';
import { startRecorder, startWiretap } from './tcp.js';

export const SERVERS = ['Dovecot', 'Dovecot without extensions', 'Cyrus', 'the demo server', ...PROVIDERS] as const;
export type ServerName = (typeof SERVERS)[number] | 'an older Dovecot';

const SHARED = {
  Dovecot: 'dovecot',
  'Dovecot without extensions': 'plainDovecot',
  'an older Dovecot': 'olderDovecot',
  Cyrus: 'cyrus',
} as const;

/** A message alone, or with what APPEND takes before it, such as `(\Seen) "01-Feb-2026 10:00:00 +0000"`. */
export type Mail = string | [options: string, message: string];

export async function demoAccount(storage: object = { INBOX: {}, '': { separator: '/' } }) {
  const demo = await startDemoServer(storage);
  const directory = tempDirectory('demo');
  writeFileSync(join(directory, 'cert.pem'), demo.certificate);
  onTestFinished(async () => {
    await demo.close();
    rmSync(directory, { recursive: true });
  });
  return {
    server: { imapsPort: demo.address.port, caFile: join(directory, 'cert.pem') },
    user: 'demo',
    password: 'demo',
  };
}

interface TestAccount {
  server: { imapsPort: number; caFile: string };
  user: string;
  password: string;
  proxy?: ProfileProxy;
}

async function newAccount(name: ServerName | Profile): Promise<TestAccount> {
  if (name === 'the demo server') return demoAccount();
  const user = newUser();
  if (typeof name !== 'string' || name in PROFILES) {
    const proxy = await startProxy(
      inject('dovecot'),
      typeof name === 'string' ? PROFILES[name as ProviderName]() : name,
    );
    onTestFinished(proxy.stop);
    return { server: proxy, user, password: PASSWORD, proxy };
  }
  if (name === 'Cyrus') addCyrusUser(inject('cyrus'), user);
  const server = inject(SHARED[name as keyof typeof SHARED]);
  return { server, user, password: PASSWORD };
}

export async function append(direct: ImapClient, mails: Mail[], mailbox = 'INBOX'): Promise<void> {
  for (const mail of mails) {
    const data = typeof mail === 'string' ? literal(mail) : `${mail[0]} ${literal(mail[1])}`;
    const answer = await direct.command(`put APPEND ${mailbox} ${data}`);
    if (!answer.includes('put OK')) throw new Error(answer);
  }
}

/** A new account with this mail in its INBOX: REST on it through a gateway of its own, and a direct connection. */
export async function restOn(name: ServerName | Profile, mails: Mail[] = [], options: GatewayOptions = {}) {
  const { server, user, password, proxy } = await newAccount(name);
  const direct = await directClient(user, proxy ? inject('dovecot') : server, password);
  await append(direct, mails);
  const wiretap = await startWiretap(server.imapsPort);
  const gateway = await startGateway({ ...upstreamOf(server), imap: wiretap.imap, ...options });
  const rest = gateway.as(user, password);
  return {
    rest,
    direct,
    wiretap,
    gateway,
    user,
    password,
    server,
    /** Only with a profile. */
    proxy: proxy as ProfileProxy,
    /** A second gateway, whose commands can be read. */
    async recorded() {
      const recorder = await startRecorder(server);
      const gateway = await startGateway({ imap: recorder.imap, ...options });
      return { recorder, gateway, rest: gateway.as(user, password) };
    },
    /** Runs commands on the direct connection, as another mail program would. */
    async meanwhile(...commands: string[]) {
      for (const command of commands) {
        const answer = await direct.command(`other ${command}`);
        if (!/^other OK/m.test(answer)) throw new Error(answer);
      }
    },
    /** The UIDs in a mailbox that match a search, by the direct connection. */
    async stored(keys = 'ALL', mailbox = 'INBOX'): Promise<number[]> {
      await direct.command(`look EXAMINE ${mailbox}`);
      return (/^\* SEARCH (.*)/m.exec(await direct.command(`look UID SEARCH ${keys}`))?.[1].match(/\d+/g) ?? []).map(
        Number,
      );
    },
    /** How many bytes the server sends while `work` runs. */
    async bytesFor(work: () => Promise<unknown>): Promise<number> {
      const before = wiretap.counts.bytesDown;
      await work();
      return wiretap.counts.bytesDown - before;
    },
  };
}

export async function restOnScript(script: Script, capabilities?: string, options: GatewayOptions = {}) {
  const server = await startScriptedServer(script, { capabilities });
  const gateway = await startGateway({ imap: server.imap, ...options });
  return { ...server, gateway, rest: gateway.as('u') };
}

export const uidsOf = ({ json }: any): number[] => json.messages.map(({ uid }: any) => uid);

export const AS_JSON = { headers: { accept: 'application/json' } };
