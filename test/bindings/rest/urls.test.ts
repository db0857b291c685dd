import { expect, it } from 'vitest';
import { sharedGateway } from '../../support/gateway.js';
import { accountWith, newUser, numbered } from '../../support/mail.js';

const gateway = sharedGateway();

it.each([
  ['/mail/Nowhere/', 404, 'mailbox_not_found'],
  ['/mail/INBOX/7', 404, 'message_not_found'],
  ['/mail/INBOX/7/flags', 404, 'message_not_found'],
  ['/mail/INBOX/7/body/1', 404, 'message_not_found'],
  ['/mail/INBOX/1/body/2', 404, 'part_not_found'],
  ['/mail/INBOX/1/body/1/1', 404, 'part_not_found'],
  ['/mail/INBOX/1/', 404, 'not_found'],
  ['/mail/INBOX/storeflags/x', 404, 'not_found'],
  ['/mail/a%0D%0Ab%20LOGOUT/', 400, 'control character'],
  ['/mail/50%/', 400, '%25'],
  ['/mail/b64:@@/', 400, 'base64url'],
  [`/mail/${'x'.repeat(1025)}/`, 400, '1024 bytes'],
  ['/mail/INBOX/1.0', 400, 'uid'],
  ['/mail/INBOX/0', 400, 'uid'],
  ['/mail/INBOX/1/body/0', 400, 'body/ must be followed'],
  ['/mail/INBOX/1/body/1%5D%20BODY%5B', 400, 'body/ must be followed'],
  ['/mail/INBOX/1/body/1/1?width=5', 400, 'convert'],
  ['/mail/INBOX/1/body/1/convert/image/png?width=0', 400, 'width'],
  ['/mail/INBOX/?limit=many', 400, 'limit'],
  ['/mail/INBOX/?limt=5', 400, 'limt'],
  ['/mail/INBOX/?constructor=5', 400, 'constructor'],
  ['/mail/INBOX/?cursor=5', 400, 'cursor'],
  ['/mail/INBOX/?cursor=1.1.1&sort=date', 400, 'cursor'],
  ['/mail/INBOX/?cursor=1.1.1.e30&sort=date', 400, 'cursor'],
  ['/mail/INBOX/?sort=colour', 400, 'sort'],
  ['/mail/INBOX/?fields=preview,colour', 400, 'colour'],
  ['/mail/INBOX/?since=01/02/2026', 400, 'since is not a date, or is ambiguous'],
  ['/mail/INBOX/?since=26-Feb-01', 400, 'since'],
  ['/mail/INBOX/?before=2026-04-31', 400, 'before'],
  ['/mail/INBOX/?larger=big', 400, 'larger'],
  ['/mail/INBOX/?flag=%5CNone', 400, 'not a flag'],
  ['/mail/INBOX/?subject=a%00b', 400, 'NUL'],
  ['/mail/INBOX/?q=FROM', 400, 'FROM lacks its argument'],
  ['/mail/INBOX/?q=(SEEN', 400, 'not closed'],
  ['/mail/INBOX/?q=SEEN)', 400, 'not open'],
  ['/mail/INBOX/?q=SUBJECT+%22open', 400, 'not closed'],
  ['/mail/INBOX/?q=SINCE+01/02/2026', 400, 'In q, SINCE'],
  ['/mail/INBOX/?q=lemons', 400, 'cannot use q'],
  ['/mail/INBOX/?q=RETURN+(SAVE)+ALL', 400, 'cannot use q'],
  ['/mail/INBOX/?q=ALL%0D%0Ax+LOGOUT', 400, 'cannot use q'],
  ['/mail/INBOX/?q=ALL+%7B5%7D', 400, 'not a search key'],
  ['/mail/INBOX/allmsgs?uids=1;2', 400, 'uids'],
])('answers %s with %i', async (path, status, cause) => {
  const answer = await gateway.as((await accountWith(numbered(1))).user)('GET', path);
  expect([answer.status, answer.json.status, answer.headers['content-type']]).toEqual([
    status,
    status,
    expect.stringContaining('application/problem+json'),
  ]);
  expect(`${answer.json.code} ${answer.json.detail}`).toContain(cause);
});

it.each([
  ['/mail/INBOX/1/flags', 'GET, HEAD, PUT, PATCH'],
  ['/mail/INBOX/1/body/1/2', 'GET, HEAD'],
])('answers POST %s with 405', async (path, allow) => {
  expect(await gateway.as(newUser())('POST', path)).toMatchObject({ status: 405, headers: { allow } });
});

it.each(['/mail/', '/mail/INBOX/', '/mail/INBOX/allmsgs', '/mail/INBOX/1'])('has %s in no XML', async (path) => {
  expect((await gateway.as(newUser())('GET', path, { headers: { accept: 'text/xml' } })).status).toBe(406);
});
