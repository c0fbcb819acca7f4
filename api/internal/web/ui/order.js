// Puts the endpoints in sections, and in order.

import { commonCauses } from './condition.js';
import { words } from './format.js';
import { formatWords } from './media.js';

export const compareText = new Intl.Collator('en', { numeric: true }).compare;

// GROUPINGS give the title of an endpoint's section.
export const GROUPINGS = {
  kind: (e) => `${words(e.kind)}s`,
  format: (e) => words(e.status.format),
  // Without a group_hint, an endpoint is alone in a group of its own name.
  hint: (e) => (e.node.groups.get(e.group).length > 1 ? e.group : 'In no group'),
  state: (e) => e.condition.word,
  none: () => 'All',
};

// SORTINGS give the text by which the rows of a section are sorted. Equal rows keep the order of the configuration.
export const SORTINGS = {
  worst: (e) => `${e.condition.urgency} ${e.status.label}`,
  label: (e) => e.status.label,
  format: (e) => `${e.status.format} ${formatWords(e.status)}`,
  source: (e) => `${e.source ? 0 : 1} ${e.source}`,
  configured: () => '',
};

const sortBy = (list, text) => list.map((item) => [text(item), item]).sort((a, b) => compareText(a[0], b[0])).map(([, item]) => item);

// sections returns each with its key, its title, its endpoints and the worst of them. With the worst first, whatever is in
// trouble leaves its group for the top, and a cause that several share becomes the title of their section.
export function sections(endpoints, { group, sort }) {
  const causes = sort === 'worst' ? commonCauses(endpoints) : null;
  const keyOf = (e) => (!causes || !e.condition.cause ? `group ${GROUPINGS[group](e)}` : causes.has(e.condition.cause) ? `cause ${e.condition.cause}` : 'alone');
  const all = [...Map.groupBy(sortBy(endpoints, SORTINGS[sort]), keyOf)].map(([key, members]) => {
    const worst = members.reduce((a, b) => (b.condition.urgency < a.condition.urgency ? b : a));
    const cause = causes?.get(worst.condition.cause);
    return { key, members, worst, isCause: Boolean(cause), title: cause?.message ?? (key === 'alone' ? 'Needs attention' : GROUPINGS[group](worst)) };
  });
  // Of two troubles that are as bad, the shorter list goes first, so that both titles are near the top.
  return sortBy(all, ({ key, title, members, worst }) => (key.startsWith('group') && group !== 'state' ? `9 ${title}` : `${worst.condition.urgency} ${members.length} ${title}`));
}
