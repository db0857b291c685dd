import { expect, it } from 'vitest';
import { extendedOn, meaningOf } from '../../support/extended.js';
import { startGateway } from '../../support/gateway.js';
import { chunkedClient, webSocketClient } from '../../support/imap-client.js';
import { literal, message, numbered } from '../../support/mail.js';
import { restOn, restOnScript } from '../../support/servers.js';

const capabilitiesIn = (answer: string) => /^\* CAPABILITY (.*)/m.exec(answer)?.[1].split(' ') ?? [];

it.each([
  ['Dovecot', 'INPROGRESS LIST-METADATA PARTIAL QUOTA=RES-MESSAGE QUOTA=RES-STORAGE'],
  ['Cyrus', 'INPROGRESS PARTIAL QUOTA=RES-MESSAGE QUOTA=RES-STORAGE SEARCHRES'],
  [
    'an older Dovecot',
    'ESEARCH ESORT INPROGRESS LIST-EXTENDED LIST-METADATA LIST-STATUS LITERAL+ PARTIAL QUOTA=RES-MESSAGE QUOTA=RES-STORAGE SEARCHRES UNSELECT',
  ],
  ['Dovecot without extensions', 'ESEARCH INPROGRESS LIST-EXTENDED LIST-STATUS LITERAL+ PARTIAL SEARCHRES UNSELECT'],
] as const)('adds to the capabilities of %s only what it can supply there', async (name, added) => {
  const { client, direct } = await extendedOn(name);
  const own = capabilitiesIn(await direct.command('a CAPABILITY'));
  expect(
    capabilitiesIn(await client.command('a CAPABILITY'))
      .filter((each) => !own.includes(each))
      .sort(),
  ).toEqual(added.split(' '));
});

it.each([false, true])("carries a server's own extensions untouched, with --extend %s", async (extend) => {
  const { user, recorded, direct } = await restOn('Dovecot', numbered(3), { extend });
  const { gateway, recorder } = await recorded();
  const client = await webSocketClient(gateway.url, { cookie: await gateway.logIn(user) });
  await client.until(/^\* PREAUTH/);
  const commands = [
    'ENABLE QRESYNC 64BIT',
    'LIST "" % RETURN (STATUS (MESSAGES HIGHESTMODSEQ))',
    'GETMETADATA (DEPTH 1) INBOX (/private)',
    'GETQUOTAROOT INBOX',
    'EXAMINE INBOX (CONDSTORE)',
    'SEARCH RETURN (SAVE PARTIAL 2:3) ALL',
    'UID FETCH $ (FLAGS) (CHANGEDSINCE 1 VANISHED)',
    'UID SORT RETURN (MIN COUNT) (SUBJECT) UTF-8 SMALLER 9223372036854775807',
    'SEARCH RETURN (UPDATE) SEEN',
    'CANCELUPDATE "t"',
    'UNSELECT',
  ];
  const answersOf = async (each: typeof direct) => {
    let answers = '';
    for (const command of commands) answers += await each.command(`t ${command}`);
    return answers.replace(/ \([\d. +]+secs\)/g, '');
  };
  await answersOf(direct);
  const expected = await answersOf(direct);
  const sent = await recorder.during(async () =>
    expect(meaningOf(await answersOf(client)).slice(1)).toEqual(meaningOf(expected).slice(1)),
  );
  expect(sent.commands).toBe(`${commands.join('\r\n')}\r\n`);
});

it('supplies nothing without --extend', async () => {
  const { gateway, user } = await restOn('Cyrus');
  const { text, status } = await gateway.post(`a LOGIN ${user} secret\nb SELECT INBOX\nc SEARCH RETURN (SAVE) ALL\n`);
  expect([status, /SEARCHRES|INPROGRESS/.test(text)]).toEqual([500, false]);
});

it('keeps a supplied command in its place in a batch, across a continuation, and passes on news', async () => {
  const { gateway, user, meanwhile } = await extendedOn('Dovecot without extensions', numbered(3));
  const tunnel = gateway.tunnel();
  await tunnel(`a LOGIN ${user} secret\nb SELECT INBOX\n`);
  await meanwhile(`APPEND INBOX ${literal(message('New'))}`);
  expect((await tunnel('c SEARCH RETURN (SAVE) SUBJECT {6}\n')).status).toBe(202);
  const { status, text } = await tunnel(
    'Number\nd FETCH 1 UID\nd LIST "" * RETURN (STATUS (UIDNEXT))\ne UID SEARCH $\nf UNSELECT\n',
  );
  expect([status, meaningOf(text)]).toEqual([
    200,
    [
      '* 4 EXISTS',
      'c OK',
      '* 1 FETCH (UID 1)',
      'd OK',
      '* LIST (\\HasNoChildren) "/" INBOX',
      '* STATUS INBOX (UIDNEXT 5)',
      'd OK',
      '* SEARCH 1 2 3',
      'e OK',
      'f OK',
    ],
  ]);
  expect([(await tunnel('g UNSELECT\n')).status, (await tunnel('h LIST () "" (\n')).status]).toEqual([500, 500]);
});

it('forgets $ when the UIDs of the selected mailbox change', async () => {
  const { gateway, heard } = await restOnScript(
    [
      [/SEARCH/, ['* SEARCH 7', 'TAG OK done']],
      [/NOOP/, ['* OK [UIDVALIDITY 101] rebuilt', 'TAG OK done']],
    ],
    undefined,
    { extend: true },
  );
  await gateway.post(
    'a LOGIN u p\nb SELECT INBOX\nc UID SEARCH RETURN (SAVE) ALL\nd UID COPY $ One\ne NOOP\nf UID COPY $ Two\n',
  );
  expect(heard.filter((line) => line.includes('COPY'))).toEqual(['d UID COPY 7 One']);
});

it('tells of a silent command between whole responses, and never of IDLE', async () => {
  const sockets: any[] = [];
  const { imap } = await restOnScript([
    [/SEARCH/, ({ socket }) => void sockets.push(socket)],
    [/IDLE/, ['+ idling']],
    [/^DONE/, ['i OK done']],
  ]);
  const gateway = await startGateway({ imap, extend: true, progressInterval: '30ms' });
  const client = await chunkedClient(gateway.url);
  await client.command('a LOGIN u p');
  client.write('A001 SEARCH TEXT "this will be slow"\r\n');
  const notice = /^\* OK \[INPROGRESS \("A001" NIL NIL\)\]/;
  await client.until(notice);
  const large = 'x'.repeat(300_000);
  sockets[0].write(`* 1 FETCH (BODY[] {${2 * large.length}}\r\n${large}`);
  await new Promise((resolve) => setTimeout(resolve, 150));
  sockets[0].write(`${large})\r\n`);
  expect(await client.until(/\)$/)).toContain(`${large}${large})`);
  await client.until(notice);
  sockets[0].write('A001 OK done\r\n');
  await client.until(/^A001 OK/);
  client.write('i IDLE\r\n');
  await new Promise((resolve) => setTimeout(resolve, 150));
  client.write('DONE\r\n');
  expect(await client.until(/^i OK/)).toBe('+ idling\r\ni OK done\r\n');
});

it("leaves the notices to a server that has INPROGRESS, less those that name the gateway's own tags", async () => {
  const slowly = ({ socket, tag, line }: any) => {
    socket.write(`* OK [INPROGRESS ("${tag}" 1 2)] Half\r\n`);
    setTimeout(() => socket.write(`* STATUS ${line.split(' ')[2]} (MESSAGES 1)\r\n${tag} OK done\r\n`), 100);
    return undefined;
  };
  const listed = ['A', 'B', 'C'].map((name) => `* LIST () "/" ${name}`);
  const { gateway } = await restOnScript(
    [
      [/LIST/, [...listed, 'TAG OK done']],
      [/STATUS/, slowly],
    ],
    'IMAP4rev1 INPROGRESS',
    { extend: true, progressInterval: '10ms' },
  );
  const tunnel = gateway.tunnel();
  // Until the gateway knows the server's capabilities, it sends notices of its own.
  await tunnel('a LOGIN u p\nc CAPABILITY\n');
  const { text } = await tunnel('b LIST "" * RETURN (STATUS (MESSAGES))\n');
  expect([new Set(text.match(/INPROGRESS \(.*\)/g)), text.match(/^\* STATUS/gm)?.length]).toEqual([
    new Set(['INPROGRESS ("b" 1 2)']),
    3,
  ]);
});
