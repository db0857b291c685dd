import type { BodyPart } from '../../imap/responses/body-structure.js';

const MAX_SUBJECT_CHARACTERS = 80;
const MESSAGE_TYPE = /^message\/(?:rfc822|global)$/;
// What some file system forbids, and the marks that reverse the direction of text.
const UNFIT = /[\s/\\:*?"<>|\p{Cc}\u202a-\u202e\u2066-\u2069]+/gu;
// The subtypes that are their own extension.
const OWN_EXTENSION = /^(?:png|gif|webp|avif|heic|bmp|tiff|pdf|zip|json|xml|html|csv|rtf|mp4|ogg|wav|webm|amr)$/;
const OFFICE = 'application/vnd.openxmlformats-officedocument';

const EXTENSIONS = new Map([
  ['application/gzip', 'gz'],
  ['application/ics', 'ics'],
  ['application/ms-tnef', 'dat'],
  ['application/msword', 'doc'],
  ['application/pgp-keys', 'asc'],
  ['application/pgp-signature', 'asc'],
  ['application/pkcs7-mime', 'p7m'],
  ['application/pkcs7-signature', 'p7s'],
  ['application/vnd.ms-excel', 'xls'],
  [`${OFFICE}.presentationml.presentation`, 'pptx'],
  [`${OFFICE}.spreadsheetml.sheet`, 'xlsx'],
  [`${OFFICE}.wordprocessingml.document`, 'docx'],
  ['audio/mp4', 'm4a'],
  ['audio/mpeg', 'mp3'],
  ['image/jpeg', 'jpg'],
  ['image/jpg', 'jpg'],
  ['image/svg+xml', 'svg'],
  ['text/calendar', 'ics'],
  ['text/vcard', 'vcf'],
  ['text/x-vcard', 'vcf'],
  ['video/quicktime', 'mov'],
]);

function extensionOf(type: string): string {
  const subtype = type.replace(/^[^/]*\/(?:x-)?/, '');
  const otherwise = /^(?:text|message)\//.test(type) ? 'txt' : 'bin';
  return EXTENSIONS.get(type) ?? (OWN_EXTENSION.test(subtype) ? subtype : otherwise);
}

function nameOfMessage(subject: string): string {
  const words = subject.slice(0, 4 * MAX_SUBJECT_CHARACTERS).replace(UNFIT, ' ');
  const name = [...words.replace(/^[ .]+/, '')].slice(0, MAX_SUBJECT_CHARACTERS).join('').trimEnd();
  return `${name || 'message'}.eml`;
}

/** The name that the sender gave. An attached message that has none is named after its subject. */
export function filenameOf({ type, disposition, parameters, subject }: BodyPart): string | null {
  const given = [disposition?.parameters.get('filename'), parameters.get('name')].find((name) => name?.trim());
  return given ?? (MESSAGE_TYPE.test(type) ? nameOfMessage(subject ?? '') : null);
}

/** A name under which any part can be saved and then opened. */
export function downloadNameOf(part: BodyPart): string {
  const name = filenameOf(part);
  if (name === null) return `part-${part.part}.${extensionOf(part.type)}`;
  // Some mailers name an attached message by its bare subject.
  return MESSAGE_TYPE.test(part.type) && !/\.(?:eml|mht|mhtml)$/i.test(name) ? `${name}.eml` : name;
}
