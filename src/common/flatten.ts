/** The same text in one piece. V8 keeps a concatenation as a rope, many times its size, until it is sliced. */
export const flatten = (text: string): string => ` ${text}`.slice(1);
