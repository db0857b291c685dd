import iconv from 'iconv-lite';

// No script stacks so many marks on a letter (UAX 15, section 13).
const TOO_MANY_MARKS = /([\p{M}\p{Grapheme_Extend}]{31})/u;

/** `normalize` for text of any length. The time of the built-in one grows with the square of a run of combining marks. */
export const normalized = (text: string, form: 'NFC' | 'NFKD' = 'NFC'): string =>
  text
    .split(TOO_MANY_MARKS)
    .map((piece) => piece.normalize(form))
    .join('');

/** iconv-lite also has encodings that are not charsets, such as base64, and it ignores punctuation in names. */
export const isIconvCharset = (label: string): boolean =>
  iconv.encodingExists(label) && !/^(?:hex|base64|binary)/i.test(label.replace(/[^a-z\d]/gi, ''));

/** For comparing a header with the text that is sought, whose final sigma may be in the middle of the header's word. */
export const foldedForSearch = (text: string): string =>
  normalized(text.toLowerCase()).replaceAll('ς', 'σ').replace(/\s+/g, ' ');
