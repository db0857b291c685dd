import { render } from 'preact';
import { App } from './app.js';
import { keepFocus } from './focus.js';
import { keepHistoryPrivate } from './private-history.js';
import { pressShortcut } from './shortcuts.js';

document.addEventListener('keydown', pressShortcut);
keepHistoryPrivate();
keepFocus();
render(<App />, document.body);
