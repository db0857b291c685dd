// The last character may not be the punctuation of the sentence around the address.
const LINK = /(\bhttps?:\/\/(?:[^\s<>"()]|\([^\s<>"()]{0,200}\)){1,2000}(?<![.,;:!?'\]]))/i;
const QUOTED_LINES = /((?:^>.*\r?\n?)+)/m;

/** `split` puts what the pattern captured at the odd indexes. */
const withLinks = (text: string) =>
  text.split(LINK).map((piece, index) =>
    index % 2 ? (
      <a key={index} href={piece} target="_blank" rel="noopener noreferrer">
        {piece}
      </a>
    ) : (
      piece
    ),
  );

/** Plain text in the page's own colours, with its quotations dimmed and its web addresses as links. */
export const PlainText = ({ text }: { text: string }) => (
  <pre class="text" dir="auto">
    {text
      .trimEnd()
      .split(QUOTED_LINES)
      .map((piece, index) => (
        <span key={index} class={index % 2 ? 'quoted' : undefined}>
          {withLinks(piece)}
        </span>
      ))}
  </pre>
);
