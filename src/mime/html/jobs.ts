import { type ImagePolicy, type SafeHtml, sanitize } from './sanitize.js';
import { HtmlSource } from './source.js';
import { htmlToText } from './to-text.js';

/** The HTML of one message, as data that can pass to another thread. */
export interface HtmlJob {
  toText: string[];
  toSanitize: string[];
  policy: ImagePolicy;
}

export interface HtmlResult {
  texts: string[];
  safe: SafeHtml[];
}

export function runHtmlJob({ toText, toSanitize, policy }: HtmlJob): HtmlResult {
  const sources = new Map([...new Set([...toText, ...toSanitize])].map((html) => [html, new HtmlSource(html)]));
  return {
    texts: toText.map((html) => htmlToText(sources.get(html) ?? html)),
    safe: toSanitize.map((html) => sanitize(sources.get(html) ?? html, policy)),
  };
}
