import { describe, expect, it } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { basic, beginRequest, responseTo } from '../support/http.js';
import { webSocketClient } from '../support/imap-client.js';
import { message } from '../support/mail.js';
import { type Script, startScriptedServer } from '../support/scripted-server.js';
import { AS_JSON, restOnScript } from '../support/servers.js';

const OK = 'TAG OK done';
const ENABLES: Script[number] = [/ ENABLE /, ({ line }) => [`* ENABLED ${line.split(' ').slice(2).join(' ')}`, OK]];
const ENVELOPE = 'ENVELOPE (NIL "Hello" NIL NIL NIL NIL NIL NIL NIL NIL)';
const withoutTags = (heard: string[]) => heard.map((line) => line.replace(/^\S+ /, ''));
const asBytes = (text: string) => Buffer.from(text).toString('latin1');

describe('64BIT', () => {
  const LARGEST = '9223372036854775807';
  const script: Script = [
    ENABLES,
    [/SEARCH/, ['* SEARCH 1', OK]],
    [/BODY.PEEK\[\]<9223372036854775803\.4>/, ['* 1 FETCH (UID 1 BODY[]<9223372036854775803> {4}', 'last)', OK]],
    [/BODY.PEEK\[\]<9223372036854775806\.2>/, ['* 1 FETCH (UID 1 BODY[]<9223372036854775806> "t")', OK]],
    [/BODY.PEEK\[\]/, [`* 1 FETCH (UID 1 BODY[] {${LARGEST}}`, 'x'.repeat(300_000)]],
    [
      /FETCH/,
      [
        `* 1 FETCH (UID 1 RFC822.SIZE ${LARGEST} ${ENVELOPE} BODYSTRUCTURE ("video" "mp4" NIL NIL NIL "binary" 9007199254740993))`,
        OK,
      ],
    ],
    [/ LIST /, ['* LIST () "/" INBOX', OK]],
    [/GETQUOTAROOT/, ['* QUOTAROOT INBOX ""', '* QUOTA "" (STORAGE 9007199254740993 9007199254740995)', OK]],
  ];
  const start = () => restOnScript(script, 'IMAP4rev1 ID 64BIT QUOTA');

  it('is enabled, and sizes keep all their digits', async () => {
    const { rest, heard } = await start();
    const { text } = await rest(
      'GET',
      '/mail/INBOX/allmsgs?fields=attachments&larger=9007199254740993&q=SMALLER+9223372036854775807',
    );
    expect(text.match(/"size":\d+/g)).toEqual([`"size":${LARGEST}`, '"size":9007199254740993']);
    expect(withoutTags(heard)).toEqual(
      expect.arrayContaining(['ENABLE 64BIT', `UID SEARCH ALL LARGER 9007199254740993 SMALLER ${LARGEST}`]),
    );
    expect((await rest('GET', '/mail/INBOX/quota')).text).toContain(
      '{"usage":9223372036854776832,"limit":9223372036854778880}',
    );
  });

  it('has exact offsets and lengths', async () => {
    const { rest, gateway } = await start();
    expect((await rest('HEAD', '/mail/INBOX/1')).headers['content-length']).toBe(LARGEST);
    expect(await rest('GET', '/mail/INBOX/1', { headers: { range: 'bytes=-4' } })).toMatchObject({
      text: 'last',
      headers: { 'content-range': `bytes 9223372036854775803-9223372036854775806/${LARGEST}` },
    });
    const request = beginRequest('GET', `${gateway.url}/mail/INBOX/1`, {
      headers: { authorization: basic('u', 'secret') },
    });
    expect((await responseTo(request.end())).headers['content-length']).toBe(LARGEST);
    request.destroy();
  });

  it('is carried by a tunnel', async () => {
    const client = await webSocketClient((await start()).gateway.url);
    await client.command('t1 LOGIN u p');
    expect(await client.command('t2 ENABLE 64BIT')).toMatch(/^\* ENABLED 64BIT/);
    client.write('t3 FETCH 1 BODY.PEEK[]\r\n');
    expect(await client.until(/FETCH/)).toContain(`BODY[] {${LARGEST}}`);
  });
});

describe.each(['IMAP4rev2', 'IMAP4rev1 IMAP4rev2', 'IMAP4rev1 UTF8=ACCEPT', 'IMAP4rev1 UTF8=ONLY'])(
  'a server with %s',
  (capabilities) => {
    const isRev2 = capabilities.includes('rev2');
    const listed = [`* LIST (\\Subscribed) "/" "${asBytes('Été')}"`, '* LIST () "/" "R&-D"', OK];

    it('is spoken to in UTF-8', async () => {
      const { rest, heard } = await restOnScript(
        [ENABLES, [/ LIST /, listed], [/STATUS.*\{/, ['TAG NO not now']]],
        capabilities,
      );
      expect(
        (await rest('GET', '/mail/')).json.mailboxes.map(({ name, subscribed }: any) => [name, subscribed]),
      ).toEqual([
        ['R&-D', false],
        ['Été', true],
      ]);
      await rest('POST', '/mail/', { body: { name: 'Q&A' } });
      expect(withoutTags(heard)).toEqual(
        expect.arrayContaining([isRev2 ? 'ENABLE IMAP4rev2' : 'ENABLE UTF8=ACCEPT', 'CREATE "Q&A"']),
      );
      expect(heard.join().includes('LSUB')).toBe(!isRev2);
    });

    it('is searched without naming a charset', async () => {
      let searchTag = '';
      const script: Script = [
        ENABLES,
        [
          /SEARCH/,
          ({ tag }) => {
            searchTag = tag;
            return ['+ go on'];
          },
        ],
        [/^[^g]/, () => [isRev2 ? '* ESEARCH UID ALL 4:5' : '* SEARCH 4 5', `${searchTag} OK done`]],
      ];
      const { rest, heard } = await restOnScript(script, capabilities);
      expect(
        (await rest('POST', '/mail/INBOX/storeflags?subject=%C3%A9', { body: { add: ['seen'] } })).json.updated,
      ).toEqual([4, 5]);
      expect(withoutTags(heard)).toEqual(
        expect.arrayContaining([
          `UID SEARCH ${isRev2 ? 'RETURN (SAVE ALL) ' : ''}ALL SUBJECT {2}`,
          `UID STORE ${isRev2 ? '$' : '4:5'} +FLAGS.SILENT (\\Seen)`,
        ]),
      );
    });
  },
);

describe('IMAP2bis', () => {
  const MAIL = message('Hello');
  const ITEMS: Record<string, string> = {
    'RFC822.SIZE': `${MAIL.length}`,
    INTERNALDATE: '" 9-Jun-88 12:55:44 PDT"',
    ENVELOPE: ENVELOPE.slice('ENVELOPE '.length),
    BODY: '("TEXT" "PLAIN" NIL NIL NIL "7BIT" 8 1)',
    'BODY[1]': '{8}\r\nHello.\r\n',
    RFC822: `{${MAIL.length}}\r\n${MAIL}`,
    'RFC822.HEADER': `{${MAIL.length - 8}}\r\n${MAIL.slice(0, -8)}`,
  };

  /** It knows just what RFC 2061 leaves it, and marks as seen what is read. */
  async function imap2bis(extend = false) {
    const seen = new Set<number>();
    let unfinished = '';
    function fetch({ line }: { line: string }): string[] {
      const [, first, last = first, list] = /FETCH (\d)(?::(\d))? \((.*)\)/.exec(line) ?? [];
      const names = list.split(' ');
      if (names.some((name) => name !== 'FLAGS' && !ITEMS[name])) return ['TAG BAD no such item'];
      const numbers = [1, 2].filter((number) => number >= Number(first) && number <= Number(last));
      if (names.some((name) => name === 'RFC822' || name === 'BODY[1]')) for (const number of numbers) seen.add(number);
      const itemOf = (name: string, number: number) =>
        `${name} ${ITEMS[name] ?? (seen.has(number) ? '(\\Seen)' : '()')}`;
      return [
        ...numbers.map((number) => `* ${number} FETCH (${names.map((name) => itemOf(name, number)).join(' ')})`),
        OK,
      ];
    }
    function awaitLiteral({ tag }: { tag: string }): string[] {
      unfinished = tag;
      return ['+ Ready'];
    }
    const script: Script = [
      [/^\S+ (?:LOGIN|APPEND) .*\{\d+\}$/, awaitLiteral],
      [/^(?:a\\b"c|End\.)$/, () => [`${unfinished} OK done`]],
      [/^(?:Subject: .*|)$/, []],
      [/^\S+ LOGIN [^\\]*$|^\S+ LOGOUT/, [OK]],
      [/^\S+ FIND ALL.MAILBOXES "\*"/, ['* MAILBOX mail/sent items', '* MAILBOX Drafts', OK]],
      [/^\S+ FIND ALL.MAILBOXES/, [OK]],
      [/^\S+ EXAMINE "Nope"/, ['TAG NO no such mailbox']],
      [/^\S+ EXAMINE/, ['* 2 EXISTS', 'TAG OK [READ-ONLY] done']],
      [/^\S+ SEARCH (?:UNSEEN|ALL|ALL SUBJECT "\w+")$/, ['* SEARCH 1 2', OK]],
      [/^\S+ FETCH [\d:]+ /, fetch],
      [/^\S+ STORE \d -FLAGS \(\\Seen\)/, ({ line }) => [`TAG OK ${seen.delete(Number(line.split(' ')[2]))}`]],
      [/^/, ['TAG BAD Command unrecognized']],
    ];
    const { imap, heard } = await startScriptedServer(script, { greeting: ['* OK IMAP2bis Service 7.8(92) ready'] });
    const gateway = await startGateway({ imap, extend });
    return { gateway, heard, seen, rest: gateway.as('u', 'a\\b"c') };
  }

  it('is recognised, logged in to without escapes, and listed', async () => {
    const { rest, heard } = await imap2bis();
    expect((await rest('GET', '/session')).json.capabilities).toEqual(['IMAP2BIS']);
    expect(heard.slice(1, 3)).toEqual(['g2 LOGIN "u" {5}', 'a\\b"c']);
    expect((await rest('GET', '/mail/')).json.mailboxes).toMatchObject([
      { name: 'INBOX', total: 2, unseen: 2, uidValidity: null, delimiter: null },
      { name: 'Drafts', specialUse: '\\Drafts' },
      { name: 'mail/sent items' },
    ]);
  });

  it('is read by message number, and nothing stays marked as seen', async () => {
    const { rest, seen } = await imap2bis();
    const page = (await rest('GET', '/mail/INBOX/?limit=1&fields=preview')).json;
    expect(page.messages).toMatchObject([
      { uid: null, number: 2, subject: 'Hello', preview: 'Hello.', receivedAt: '1988-06-09T19:55:44Z' },
    ]);
    expect((await rest('GET', page.next)).json).toMatchObject({ messages: [{ number: 1 }], next: null });
    expect((await rest('GET', '/mail/INBOX/allmsgs?subject=hello')).json.messages).toHaveLength(2);
    const { text, headers } = await rest('GET', '/mail/INBOX/1?by=number');
    expect([
      text,
      (await rest('GET', '/mail/INBOX/1?by=number', { headers: { 'if-none-match': headers.etag } })).status,
    ]).toEqual([MAIL, 200]);
    expect((await rest('GET', '/mail/INBOX/2?by=number', AS_JSON)).json).toMatchObject({
      text: 'Hello.\r\n',
      headers: { subject: ['Hello'] },
    });
    expect((await rest('GET', '/mail/INBOX/2/body/1?by=number', { headers: { range: 'bytes=1-4' } })).text).toBe(
      'ello',
    );
    expect([(await rest('GET', '/mail/INBOX/3?by=number')).status, seen.size]).toEqual([404, 0]);
  });

  it('is appended to', async () => {
    const { rest } = await imap2bis();
    const body = 'Subject: New\r\n\r\nEnd.';
    expect(await rest('PUT', '/mail/Drafts/', { body })).toMatchObject({
      status: 201,
      json: { uid: null, uidValidity: null },
    });
    expect((await rest('PUT', '/mail/Nope/', { body })).status).toBe(404);
  });

  it('is 501, and says why, for what needs UIDs', async () => {
    const { rest, heard } = await imap2bis();
    const answers = await Promise.all([
      ...['1', '1/flags', 'allmsgs?uids=1', 'changes', 'threads', '?q=UID%201'].map((path) =>
        rest('GET', `/mail/INBOX/${path}`),
      ),
      rest('DELETE', '/mail/INBOX/1'),
      rest('POST', '/mail/INBOX/copy?uids=1', { body: { to: 'Drafts' } }),
    ]);
    for (const { json } of answers)
      expect(json).toMatchObject({ status: 501, detail: expect.stringContaining('IMAP2bis') });
    expect(heard.join()).not.toMatch(/UID|COPY|STORE/);
  });

  it.each([
    [false, /^b BAD/m],
    [true, /^\* LIST \(\) NIL "INBOX"\r\n\* LIST \(\) NIL "mail\/sent items"\r\n\* LIST \(\) NIL "Drafts"\r\nb OK/m],
  ])('is carried by a tunnel, which with --extend %s has LIST', async (extend, listing) => {
    const { gateway } = await imap2bis(extend);
    const { text } = await gateway.post('a LOGIN u {5+}\r\na\\b"c\r\nb LIST "" %\r\nc FIND ALL.MAILBOXES "*"\r\n');
    expect([text, text]).toEqual([
      expect.stringMatching(listing),
      expect.stringMatching(/^a OK.*^\* MAILBOX Drafts\r\nc OK/ms),
    ]);
  });
});
