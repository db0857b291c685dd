import cluster from 'node:cluster';
import { WORKERS_NEED_REDIS } from '../bindings/nodes/worker.js';
import { isLoopback } from '../common/addresses.js';
import type { ServeSettings } from '../config/settings.js';
import { DEFAULT_UPSTREAM } from '../config/upstreams.js';

export function demoWelcome(url: string, user: string, password: string, command: string): string {
  const curl = `curl${url.startsWith('https:') ? ' -k' : ''}`;
  const login = `${curl} -u ${user}:${password}`;
  return `
lemonade-gateway serves sample mail at ${url} (user ${user}, password ${password}). Open that in a browser, or try:

  ${login} ${url}/mail/
  ${login} '${url}/mail/INBOX/?limit=3'
  ${login} ${url}/mail/INBOX/1
  ${login} -X PATCH -d '{"add":["seen"]}' ${url}/mail/INBOX/1/flags
  ${login} -F from=demo@example.com -F to=you@example.com -F subject=Hello -F text=Hi ${url}/outbox
  printf 'a LOGIN ${user} ${password}\\nb SELECT INBOX\\nc FETCH 1 ENVELOPE\\n' | ${curl} -H 'Content-Type: application/vnd.lemonade' --data-binary @- ${url}/lemonade

For your own mail, stop it with Ctrl-C and name your provider or your server:

  ${command} --provider gmail
  ${command} --imap imaps://imap.example.com --smtp smtps://smtp.example.com
`;
}

/** RFC 8314 section 5.2 requires a warning when an upstream is used without a validated certificate. */
function exceptionsIn(settings: ServeSettings): string[] {
  return [[DEFAULT_UPSTREAM, settings] as const, ...(settings.upstreams ?? [])].flatMap(
    ([name, { imap, smtp, pin }]) => [
      ...([imap?.security, smtp?.security].includes('none')
        ? [`\nThe upstream ${name} is reached without TLS.\n`]
        : []),
      ...(pin.length > 0
        ? [`\nThe upstream ${name} is trusted by its pin alone: its certificate is not validated.\n`]
        : []),
    ],
  );
}

export function welcome(listening: string, settings: ServeSettings): string {
  // A client cannot connect to a wildcard address on every system.
  const url = listening.replace(/\/\/(?:0\.0\.0\.0|\[::\]):/, '//localhost:');
  const { host, tlsCert, trustProxy, allowPlainHttp } = settings;
  const isExposed = !isLoopback(host) && !tlsCert && trustProxy.length === 0;
  const unshared = cluster.isWorker && !settings.redis ? `\n${WORKERS_NEED_REDIS}\n` : '';
  const danger = allowPlainHttp ? 'Passwords reach it in the clear.' : 'It refuses logins from other machines.';
  const example = settings.disableBindings.includes('rest')
    ? `${url}/.well-known/lemonade`
    : `-u YOUR_USER ${url}/mail/`;
  return `
lemonade-gateway serves at ${url}${url === listening ? '' : " and on this machine's other addresses"}. Try:

  curl ${example}
${exceptionsIn(settings).join('')}${unshared}${isExposed ? `\n${danger} Give it --tls-cert and --tls-key, or name an HTTPS proxy in --trust-proxy.\n` : ''}`;
}
