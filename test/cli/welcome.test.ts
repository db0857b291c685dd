import { expect, it } from 'vitest';
import { welcome } from '../../src/cli/welcome.js';
import { settingsOf } from '../support/settings.js';

it.each([
  ['0.0.0.0', 'localhost', " and on this machine's other addresses"],
  ['[::]', 'localhost', " and on this machine's other addresses"],
  ['10.0.0.0', '10.0.0.0', ''],
  ['[::1]', '[::1]', ''],
])('gives a listener on %s a URL at %s', (bound, shown, others) => {
  const text = welcome(`http://${bound}:8143`, settingsOf({ imap: 'imaps://127.0.0.1:1' }));
  expect(text).toContain(`serves at http://${shown}:8143${others}. Try:`);
  expect(text).toContain(`curl -u YOUR_USER http://${shown}:8143/mail/`);
});
