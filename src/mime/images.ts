import type Sharp from 'sharp';
import { GatewayError, messageOf } from '../common/errors.js';
import { loadOptionalPackage } from '../common/optional-package.js';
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

// Bytes of memory for each pixel, from the peak resident size with sharp 0.35. These formats are decoded whole.
const DECODING_COST: Record<string, number> = { gif: 8, webp: 12, heif: 20, tiff: 4 };
const ENCODING_COST: Record<ImageFormat, number> = { png: 4, jpeg: 8, gif: 13, webp: 8, avif: 50, tiff: 4 };
// A progressive or rotated image is held whole too, at up to two bytes a sample.
const SAMPLE_BYTES = 2;

let sharp: typeof Sharp | undefined;

/** On demand, as it takes time and memory that most gateways never need. */
function loadSharp(): typeof Sharp {
  if (sharp) return sharp;
  sharp = loadOptionalPackage('sharp', 'Converting an image') as typeof Sharp;
  // The cache of operations keeps decoders alive with their pixels, and no input is converted twice.
  sharp.cache(false);
  return sharp;
}

function openImage(input: Buffer, limits: Limits): ReturnType<typeof Sharp> {
  if (!SIGNATURE.test(input.toString('hex', 0, 16))) throw cannotConvert(`it is none of ${IMAGE_FORMATS.join(', ')}`);
  return loadSharp()(input, { limitInputPixels: limits.maxImagePixels, autoOrient: true, failOn: 'error' });
}

function failureOf(error: unknown, limits: Limits): GatewayError {
  if (/pixel limit/.test(messageOf(error)))
    return limitError('too_big', 'The image has too many pixels', limits, 'maxImagePixels');
  return cannotConvert(messageOf(error).split('\n')[0] ?? '');
}

/** Estimates, from the image's header, the memory that its pixels take while it is converted. */
export async function conversionCost(
  input: Buffer,
  format: ImageFormat,
  bounds: ImageBounds,
  limits: Limits,
): Promise<number> {
  const facts = await openImage(input, limits)
    .metadata()
    .catch((error) => Promise.reject(failureOf(error, limits)));
  const { width, height } = facts.autoOrient;
  const scale = Math.min(1, (bounds.width ?? width) / width, (bounds.height ?? height) / height);
  const whole = facts.channels * SAMPLE_BYTES;
  const decoding = DECODING_COST[facts.format] ?? (facts.isProgressive ? whole : 1);
  const encoding = ENCODING_COST[format] + ((facts.orientation ?? 1) > 1 ? whole : 0);
  return Math.ceil(width * height * (decoding + scale ** 2 * encoding));
}

/**
 * Applies the EXIF orientation, shrinks the image to fit, and drops its metadata. An animation keeps its first frame.
 */
export async function convertImage(
  input: Buffer,
  format: ImageFormat,
  { width, height }: ImageBounds,
  limits: Limits,
): Promise<Buffer> {
  const image = openImage(input, limits)
    .resize({ width, height, fit: 'inside', withoutEnlargement: true })
    .timeout({ seconds: Math.min(3600, Math.ceil(limits.commandTimeout / SECOND)) });
  // JPEG has no transparency, which would turn black.
  if (format === 'jpeg') image.flatten({ background: 'white' });
  try {
    return await image.toFormat(format).toBuffer();
  } catch (error) {
    throw failureOf(error, limits);
  }
}
