export interface FileFacts {
  type: string;
  charset?: string;
  filename?: string | null;
  /** Whether the sender meant it to be shown rather than saved. */
  isInline: boolean;
}

const TOKEN = /^[\w!#$&^.+-]{1,127}$/;
// With `nosniff`, a browser loads only these types as scripts, workers or style sheets.
const LOADABLE_AS_CODE = /script|^text\/css$|^application\/wasm$|^multipart\/x-mixed-replace$/;
const SAFE_TO_SHOW = /^(?:image\/(?:png|gif|jpeg|webp|avif)|text\/plain|audio\/[\w.-]+|video\/[\w.-]+)$/;
// Path separators, controls, and the marks that make `fdp.exe` read backwards.
const MISLEADING = /[/\\\p{Cc}\p{Cs}\u202a-\u202e\u2066-\u2069]/gu;
const MAX_NAME_LENGTH = 200;

function contentType({ type, charset = '' }: FileFacts): string {
  const halves = type.split('/');
  const isPlain = halves.length === 2 && halves.every((half) => TOKEN.test(half));
  if (!isPlain || (LOADABLE_AS_CODE.test(type) && type !== 'application/postscript')) return 'application/octet-stream';
  // Servers fill in us-ascii where the part names none, and a browser guesses better than that.
  return TOKEN.test(charset) && charset.toLowerCase() !== 'us-ascii' ? `${type}; charset=${charset}` : type;
}

/** An ASCII `filename` for old clients (RFC 6266), and the real name in `filename*` (RFC 8187). */
function filenameParameters(filename: string): string {
  const characters = [...filename.replace(MISLEADING, '_')];
  // Shortens the name in the middle, to keep the extension.
  characters.splice(MAX_NAME_LENGTH - 20, Math.max(0, characters.length - MAX_NAME_LENGTH));
  const name = characters.join('');
  const ascii = name.replace(/[^ -~]|["%]/gu, '_');
  const escaped = encodeURIComponent(name).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return `; filename="${ascii}"${ascii === name ? '' : `; filename*=UTF-8''${escaped}`}`;
}

/** Headers that let a browser save or show an untrusted file, but never run it in the gateway's origin. */
export function fileHeaders(file: FileFacts): Record<string, string> {
  const disposition = file.isInline && SAFE_TO_SHOW.test(file.type) ? 'inline' : 'attachment';
  return {
    'content-type': contentType(file),
    'content-disposition': disposition + (file.filename ? filenameParameters(file.filename) : ''),
    // A browser's built-in player cannot load media in a sandbox, and executes nothing from the file.
    'content-security-policy': /^(?:audio|video)\/[\w.-]+$/.test(file.type)
      ? "default-src 'none'; media-src 'self'"
      : "sandbox; default-src 'none'",
  };
}
