import { expect, it } from 'vitest';
import { sharedConsole } from '../support/console.js';

const { setUp } = sharedConsole();

it('offers nothing that needs a disabled binding', async () => {
  const settings = { disableBindings: 'post,websocket,events,uploads' };
  const { page, button, press, faults } = await setUp([], { settings });
  await page.getByText('this gateway has events turned off').waitFor();
  expect(await page.getByRole('navigation', { name: 'Views' }).getByRole('link').allTextContents()).toEqual([
    'Mail',
    'Settings',
    'API',
  ]);
  await press('c');
  await button('Send').waitFor();
  expect([await button('Attach').count(), faults]).toEqual([0, []]);
});
