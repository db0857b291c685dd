// Loaded on first use, so that a node pays in start-up time and memory only for the formats that it meets.
import type * as CssTree from 'css-tree';
import type * as HtmlParser from 'htmlparser2';
import type ICAL from 'ical.js';
import type * as Base64 from 'nodemailer/lib/base64';
import type MailComposer from 'nodemailer/lib/mail-composer';
import type * as MimeFuncs from 'nodemailer/lib/mime-funcs';
import type MimeNode from 'nodemailer/lib/mime-node';
import type sanitizeHtml from 'sanitize-html';
import { lazyPackage } from '../common/lazy-package.js';

export const htmlparser2 = lazyPackage<typeof HtmlParser>('htmlparser2');
export const htmlSanitizer = lazyPackage<typeof sanitizeHtml>('sanitize-html');

// css-tree's main module would also load the grammar of every property, which is not used.
export const cssParser = lazyPackage<typeof CssTree.parse>('css-tree/parser');
export const cssGenerator = lazyPackage<typeof CssTree.generate>('css-tree/generator');
export const cssUtils = lazyPackage<Pick<typeof CssTree, 'ident'>>('css-tree/utils');

export const ical = lazyPackage<typeof ICAL>('ical.js');

export const base64 = lazyPackage<typeof Base64>('nodemailer/lib/base64');
export const mimeFuncs = lazyPackage<typeof MimeFuncs>('nodemailer/lib/mime-funcs');
export const mimeNode = lazyPackage<{ default: typeof MimeNode }>('nodemailer/lib/mime-node');
export const mailComposer = lazyPackage<{ default: typeof MailComposer }>('nodemailer/lib/mail-composer');
