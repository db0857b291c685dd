import { GatewayError, messageOf } from '../common/errors.js';
import { SECOND } from '../common/units.js';
import { limitError } from '../config/limit-error.js';
import type { Limits } from '../config/settings.js';

export const IMAGE_FORMATS = ['png', 'jpeg', 'gif', 'webp', 'avif', 'tiff'] as const;
export type ImageFormat = (typeof IMAGE_FORMATS)[number];

export interface ImageBounds {
  width?: number;
  height?: number;
}

// The first bytes of those formats. sharp would also take SVG, which is a program rather than a picture.
const SIGNATURE = /^(?:89504e47|ffd8ff|47494638|52494646.{8}57454250|.{8}66747970617669|49492a00|4d4d002a)/;

const cannotConvert = (why: string) => new GatewayError('not_convertible', `The image cannot be converted: ${why}.`);

/**
 * Applies the EXIF orientation, shrinks the image to fit, and drops its metadata. An animation keeps its first frame.
 */
export async function convertImage(
  input: Buffer,
  format: ImageFormat,
  { width, height }: ImageBounds,
  limits: Limits,
): Promise<Buffer> {
  if (!SIGNATURE.test(input.toString('hex', 0, 16))) throw cannotConvert(`it is none of ${IMAGE_FORMATS.join(', ')}`);
  // Loaded on demand, as it takes time and memory that most gateways never need.
  const { default: sharp } = await import('sharp');
  const image = sharp(input, { limitInputPixels: limits.maxImagePixels, autoOrient: true, failOn: 'error' })
    .resize({ width, height, fit: 'inside', withoutEnlargement: true })
    .timeout({ seconds: Math.min(3600, Math.ceil(limits.commandTimeout / SECOND)) });
  // JPEG has no transparency, which would turn black.
  if (format === 'jpeg') image.flatten({ background: 'white' });
  try {
    return await image.toFormat(format).toBuffer();
  } catch (error) {
    if (/pixel limit/.test(messageOf(error))) {
      throw limitError('too_big', 'The image has too many pixels', limits, 'maxImagePixels');
    }
    throw cannotConvert(messageOf(error).split('\n')[0] ?? '');
  }
}
