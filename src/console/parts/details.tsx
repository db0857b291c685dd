/** Technical text, shown only on request. */
export const Details = ({ text }: { text: string }) => (
  <details class="details">
    <summary>Details</summary>
    {text}
  </details>
);
