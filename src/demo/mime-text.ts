export interface Part {
  headers: string[];
  body: string;
}

const base64Lines = (content: Buffer): string => content.toString('base64').replace(/.{76}(?=.)/g, '$&\r\n');

export const encodedWord = (text: string): string =>
  /^[ -~]*$/.test(text) ? text : `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`;

export const render = ({ headers, body }: Part): string => `${headers.join('\r\n')}\r\n\r\n${body}\r\n`;

export function textPart(subtype: string, ...lines: string[]): Part {
  const text = lines.join('\r\n');
  const isAscii = Buffer.byteLength(text) === text.length;
  return {
    headers: [
      `Content-Type: text/${subtype}; charset=utf-8`,
      `Content-Transfer-Encoding: ${isAscii ? '7bit' : 'base64'}`,
    ],
    body: isAscii ? text : base64Lines(Buffer.from(text)),
  };
}

export function filePart(type: string, filename: string, content: Buffer, contentId?: string): Part {
  return {
    headers: [
      `Content-Type: ${type}`,
      'Content-Transfer-Encoding: base64',
      `Content-Disposition: ${contentId ? 'inline' : 'attachment'}; filename="${filename}"`,
      ...(contentId ? [`Content-ID: <${contentId}>`] : []),
    ],
    body: base64Lines(content),
  };
}

/** `subtype` may have parameters. */
export function multipart(subtype: string, ...parts: Part[]): Part {
  const boundary = `${subtype.split(';')[0]}-boundary`;
  return {
    headers: [`Content-Type: multipart/${subtype}; boundary="${boundary}"`],
    body: `${parts.map((part) => `--${boundary}\r\n${render(part)}`).join('')}--${boundary}--`,
  };
}
