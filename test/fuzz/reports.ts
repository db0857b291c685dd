import assert from 'node:assert/strict';
import { parseDeliveryStatus } from '../../src/mime/delivery-status.js';
import { unsubscribeOf } from '../../src/mime/unsubscribe.js';
import type { Target } from './mutate.js';

const deliveryStatus: Target = {
  seeds: [
    'Reporting-MTA: dns; a\r\n\r\nFinal-Recipient: utf-8; <\\x{E9}@b>\r\nAction: failed\r\nStatus: 5.1.1 (c)\r\n',
  ],
  tokens: [...' ;<>:a', '\r\n', '\r\n ', '\\x{', '10FFFF}', 'Action: a\n', 'Final-Recipient: a\n', 'Diagnostic-Code: '],
  read: parseDeliveryStatus,
  check(input) {
    for (const { address, status } of parseDeliveryStatus(input))
      assert(address !== '' && (status === null || /^[\d.]+$/.test(status)));
  },
};

const unsubscribeIn = (input: string) => unsubscribeOf({ 'list-unsubscribe': [input] });
const unsubscribe: Target = {
  seeds: ['<mailto:a@b?subject=c>, (d) <https://e/f g>, <javascript:h>', 'https://a/b,c, mailto:d@e'],
  tokens: [...' ,<>a', 'https://', 'mailto:', 'javascript:', '<http://a>'],
  read: unsubscribeIn,
  check(input) {
    for (const url of unsubscribeIn(input)?.urls ?? []) assert.match(new URL(url).protocol, /^(?:https?|mailto):$/);
  },
};

export const REPORT_TARGETS = { deliveryStatus, unsubscribe };
