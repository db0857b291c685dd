import Type from 'typebox';
import { count, nullable, Problem, text } from '../../http/schemas.js';

export const PAGING_FIELDS = {
  matched: count(120, 'The number of matches on all pages.'),
  next: nullable(text('/mail/INBOX/?limit=50&cursor=1.1767225600.71.50'), 'The path of the next page.'),
};

export const ProgressLine = Type.Object(
  {
    progress: Type.Optional(
      Type.Object(
        { done: nullable(count(454)), total: nullable(count(1000)) },
        { description: 'Null for what is not known.' },
      ),
    ),
    page: Type.Optional(Type.Object(PAGING_FIELDS, { description: 'The last line of a page.' })),
    error: Type.Optional(Problem),
  },
  { title: 'ProgressLine', description: 'With `progress=true`. After `error`, the response is aborted.' },
);
