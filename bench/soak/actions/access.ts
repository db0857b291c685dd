import assert from 'node:assert/strict';
import { once } from 'node:events';
import { assertSameBytes } from '../letter.js';
import type { Action, Visit } from '../visit.js';

// Short, so that the nodes refresh often.
const ACCESS_TOKEN_SECONDS = 40;

async function readSample(visit: Visit, headers: { authorization: string }): Promise<void> {
  const { uid, bytes } = visit.smallSample();
  assertSameBytes((await visit.expect(200, 'GET', `/mail/INBOX/${uid}`, { headers })).body, bytes, `${uid}`);
}

export const useScopedToken: Action = async (visit) => {
  const json = { name: visit.user.mark, scope: ['read'], mailboxes: ['INBOX'] };
  const { id, token } = (await visit.expect(201, 'POST', '/tokens', { json })).json<{ id: string; token: string }>();
  assert.ok((await visit.expect(200, 'GET', '/tokens')).body.includes(id), '/tokens lacks the token');
  const headers = { authorization: `Bearer ${token}` };
  await readSample(visit, headers);
  await visit.expect(403, 'DELETE', `/mail/INBOX/${visit.smallSample().uid}`, { headers });
  await visit.expect(404, 'GET', '/mail/Sent/', { headers });

  const events = await visit.open('GET', '/events', { headers });
  assert.equal(events.statusCode, 200);
  // Revoking the token must end its stream.
  await Promise.all([once(events.resume(), 'close'), visit.expect(204, 'DELETE', `/tokens/${id}`)]);
  for (const { url } of visit.site.nodes) await visit.expect(401, 'GET', '/mail/', { headers, node: url });
};

export const useOAuth: Action = async (visit) => {
  const { site, user, random } = visit;
  site.provider.userOf(user.address).lifetime = ACCESS_TOKEN_SECONDS;
  // Most logins reuse a grant, since an account may create only 100 in an hour.
  if (!user.refreshToken || random.oneIn(8)) user.refreshToken = await site.provider.refreshTokenFor(user.address);
  const device = visit.onAnotherDevice();
  await device.logInWith({ user: user.address, refreshToken: user.refreshToken });
  await readSample(device, device.bearer);
  const { sessions } = await device.get<{ sessions: { current: boolean }[] }>('/sessions', { headers: device.bearer });
  assert.equal(sessions.filter(({ current }) => current).length, 1);
  await device.logOut();
};
