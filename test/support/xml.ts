import { readXml, type XmlElement } from '../../src/xml/read.js';
import { settingsOf } from './settings.js';

export const LIMITS = settingsOf({});

/** It throws for XML that is not well-formed. */
export const parseXml = async (xml: string | Buffer) => (await readXml([Buffer.from(xml)], LIMITS)) as XmlElement;

/** The elements of a name, at any depth. */
export const allNamed = (root: XmlElement, name: string): XmlElement[] =>
  root.children.flatMap((child) => [...(child.name === name ? [child] : []), ...allNamed(child, name)]);
