// The demo's packages are not installed with the gateway: scripts/bundle-packages.mjs replaces this module with a bundle of them.
export { default as hoodiecrow } from 'hoodiecrow-imap';
export { default as builtInFetch } from 'hoodiecrow-imap/lib/commands/handlers/fetch.js';
export { default as parseMime } from 'hoodiecrow-imap/lib/mimeparser.js';
export { generate as generateCertificate } from 'selfsigned';
export { SMTPServer } from 'smtp-server';
