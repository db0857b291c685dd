import { createHash } from 'node:crypto';
import { HOUR } from '../common/units.js';
import { encodeMailboxName } from '../imap/wire/mailbox-name.js';
import { encodedWord, filePart, multipart, type Part, render, textPart } from './mime-text.js';
import { BOUNCE, FORWARDED, invitation, NEWSLETTER } from './sample-content.js';

interface Sample {
  from: [name: string, address: string];
  subject: string;
  content: Part;
  flags?: string[];
  /** The subject of the message that it answers. */
  answers?: string;
  to?: string;
  /** By default, a mailbox's messages are seven hours apart. */
  hoursAgo?: number;
}

const DEMO: Sample['from'] = ['Demo', 'demo@example.com'];
const GATEWAY: Sample['from'] = ['Lemonade Gateway', 'gateway@example.com'];
const ORCHARD: Sample['from'] = ['Orchard Sales', 'sales@orchard.example'];
const SEEN = ['\\Seen'];

const plain = (...lines: string[]) => textPart('plain', ...lines);

const LEMON = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAADAAAAAgAQMAAABuGmlfAAAABlBMVEVMaXH/1wDqvcYoAAAAAXRSTlMAQObYZgAAAAlwSFlzAAALEwAACxMBAJqcGAAA' +
    'AFJJREFUCNdjYEAD8j9AJOP//w1Aiv3//wcgsf//QaL1////A1L/gQCsAqSGGUQdgFHsIOoBjOIHUR+IoVD1oZoJtQhqLcwRUCdBHQh1LtTxyAAA' +
    'nSFvc4Vz4WIAAAAASUVORK5CYII=',
  'base64',
);

const INBOX: Sample[] = [
  {
    from: GATEWAY,
    subject: 'Welcome to lemonade-gateway',
    content: plain(
      'This message came from an IMAP server, over HTTP.',
      '',
      'Its flags are at /mail/INBOX/1/flags, and its mailbox is at /mail/INBOX/.',
      'The folder Market has a newsletter, a bounce and an attached message.',
      'Change whatever you like: the demo forgets it all when it stops.',
    ),
  },
  {
    from: ORCHARD,
    subject: 'Your order of lemons',
    content: plain('We have put aside 40 kg for you. Would Thursday suit for delivery?'),
    flags: [...SEEN, '\\Answered'],
  },
  {
    from: ORCHARD,
    subject: 'Re: Your order of lemons',
    answers: 'Your order of lemons',
    content: plain('> Thursday is fine, before noon.', '', 'The van will be there at ten.'),
    flags: SEEN,
  },
  {
    from: ['Orchard Accounts', 'accounts@orchard.example'],
    subject: 'Invoice 2041',
    content: multipart(
      'mixed',
      plain('The invoice is attached. It is due in 30 days.'),
      filePart('text/csv', 'invoice-2041.csv', Buffer.from('item,kg,price\r\nlemons,40,96.00\r\nsugar,10,12.50\r\n')),
    ),
    flags: ['\\Flagged'],
  },
  {
    from: ['The Citrus Weekly', 'news@citrus.example'],
    subject: 'Three ways to keep lemonade cold',
    content: multipart(
      'alternative',
      plain('Shade, a wet cloth, and ice made of lemonade.'),
      multipart(
        'related',
        textPart(
          'html',
          '<h1><img src="cid:lemon" alt="" width="48"> Keep it cold</h1>',
          '<p>Shade, a wet cloth, and <b>ice made of lemonade</b>.</p>',
        ),
        filePart('image/png', 'lemon.png', LEMON, 'lemon'),
      ),
    ),
    flags: SEEN,
  },
  {
    from: ['Café du Marché', 'bonjour@cafe.example'],
    subject: 'Citronnade à 3 € cet été ?',
    content: plain('Nous aimerions servir votre citronnade dès juin. À bientôt !'),
  },
  {
    from: ['瀬戸内レモン農園', 'info@lemon.example'],
    subject: '収穫のお知らせ 🍋',
    content: plain('今年のレモンの収穫が始まりました。'),
  },
  {
    from: ['Market Office', 'office@market.example'],
    subject: 'Invitation: stallholders meeting',
    content: multipart(
      'mixed',
      plain('We meet in the hall, to share out the pitches.'),
      filePart('text/calendar', 'meeting.ics', invitation()),
    ),
    flags: ['$Todo'],
  },
  {
    from: GATEWAY,
    subject: 'Use your own mail program',
    content: plain(
      'The bridge opens a plain IMAP port, and carries it over HTTP:',
      '',
      '    lemonade-gateway bridge --gateway http://127.0.0.1:8143 --port 1143',
    ),
  },
];

const SENT: Sample[] = [
  {
    from: DEMO,
    subject: 'Re: Your order of lemons (delivery)',
    answers: 'Your order of lemons',
    to: ORCHARD[1],
    hoursAgo: 52,
    content: plain('Thursday is fine, before noon.'),
    flags: SEEN,
  },
];

const DRAFTS: Sample[] = [
  {
    from: DEMO,
    to: 'office@market.example',
    subject: 'A second table for Saturday',
    content: plain('Could we have a second table this Saturday? The queue'),
    flags: [...SEEN, '\\Draft'],
  },
];

const MARKET: Sample[] = [
  { from: ['Market Office', 'office@market.example'], subject: 'Fwd: Road closed on Saturday', content: FORWARDED },
  { from: ['Mail Delivery', 'mailer-daemon@example.com'], subject: 'Undelivered: Paper cups', content: BOUNCE },
  { from: ['Market News', 'news@market.example'], subject: 'This week at the market', content: NEWSLETTER },
];

const ARCHIVE: Sample[] = [
  { from: ORCHARD, subject: "Last season's prices", content: plain('Lemons were 2.20 a kilo.'), flags: SEEN },
];

const RECIPES: Sample[] = [
  {
    from: DEMO,
    subject: 'Lemonade for twenty',
    content: plain('Juice of 24 lemons, 800 g of sugar, 5 litres of water, a pinch of salt.'),
    flags: [...SEEN, '\\Flagged'],
  },
];

const messageId = (subject: string): string =>
  `<${createHash('sha256').update(subject).digest('hex').slice(0, 16)}@example.com>`;

function stored(samples: Sample[]): object[] {
  return samples.map(({ from, subject, content, flags = [], answers, to, hoursAgo }, index) => {
    const date = new Date(Date.now() - (hoursAgo ?? (samples.length - index) * 7) * HOUR);
    const headers = [
      `From: ${encodedWord(from[0])} <${from[1]}>`,
      `To: ${to ?? `${DEMO[0]} <${DEMO[1]}>`}`,
      `Subject: ${encodedWord(subject)}`,
      `Date: ${date.toUTCString().replace('GMT', '+0000')}`,
      `Message-ID: ${messageId(subject)}`,
      ...(answers ? ['In-Reply-To', 'References'].map((name) => `${name}: ${messageId(answers)}`) : []),
      'MIME-Version: 1.0',
      ...content.headers,
    ];
    return { raw: render({ headers, body: content.body }), flags: [...flags], internaldate: date };
  });
}

/** The demo account, in the shape that hoodiecrow stores it. */
export function sampleStorage(): object {
  return {
    INBOX: { messages: stored(INBOX) },
    '': {
      separator: '/',
      folders: {
        Archive: { 'special-use': '\\Archive', folders: { Orders: { messages: stored(ARCHIVE) } } },
        Drafts: { 'special-use': '\\Drafts', messages: stored(DRAFTS) },
        Market: { messages: stored(MARKET) },
        Sent: { 'special-use': '\\Sent', messages: stored(SENT) },
        Trash: { 'special-use': '\\Trash' },
        [encodeMailboxName('Recettes d’été')]: { messages: stored(RECIPES) },
      },
    },
  };
}
