// What stands above the tables: the verdict, the node's own state and the filters.

import { LEVELS } from './condition.js';
import { $, h, mark, render } from './dom.js';
import { age, clock, count, plural, words } from './format.js';

const MAX_NAMED = 4;
const REGISTRY_LEVELS = { registered: 'ok', registering: 'risk', searching: 'risk', off: 'off' };

// showSummary draws it all. filter is the state of the filters, and setFilter changes it.
export function showSummary(node, filter, setFilter) {
  const byLevel = Object.fromEntries(Object.keys(LEVELS).map((level) => [level, []]));
  for (const endpoint of node.endpoints.values()) byLevel[endpoint.condition.level].push(endpoint);

  const { level, headline, detail } = node.lost ? lostVerdict(node) : verdict(byLevel, [...node.endpoints.values()].filter(({ status }) => status.failure));
  document.body.classList.toggle('lost', Boolean(node.lost));
  $('header').className = level;
  render($('#verdict'), h('p', { class: `headline ${level}` }, mark(level), headline), h('p', { class: 'detail' }, detail));
  render($('#spoken'), headline);
  document.title = `${headline} · ${node.status?.label ?? 'nmosnode'}`;
  if (!node.status) return;

  showNode(node.status, node.heard);
  const button = (key, name, n) => h('button',
    { type: 'button', 'data-level': key, 'aria-pressed': String(filter.level === key), onclick: () => setFilter({ level: key }) },
    key && mark(n > 0 ? key : `${key} none`), `${name} `, h('b', {}, count(n)));
  render($('#filters'),
    button('', 'All', node.endpoints.size),
    Object.entries(LEVELS).map(([key, name]) => button(key, name, byLevel[key].length)));
}

function verdict({ down, risk, ok }, failed) {
  const troubled = [...new Set([...down, ...risk, ...failed])];
  if (troubled.length > 0) {
    const named = troubled.slice(0, MAX_NAMED).map(({ status, condition }) => `${status.label}: ${condition.reason}`);
    if (troubled.length > MAX_NAMED) named.push(`${count(troubled.length - MAX_NAMED)} more`);
    const counts = [down.length > 0 && `${count(down.length)} down`, risk.length > 0 && `${count(risk.length)} degraded`,
      failed.length > 0 && plural(failed.length, 'failed activation')];
    return { level: down.length > 0 ? 'down' : 'risk', headline: counts.filter(Boolean).join(', '), detail: named.join('  ·  ') };
  }
  if (ok.length === 0) return { level: 'off', headline: 'Nothing is on air', detail: 'No sender or receiver is enabled.' };
  const single = ok.filter((endpoint) => !endpoint.condition.twoLegs).length;
  if (single === 0) return { level: 'ok', headline: 'On air and protected', detail: `${plural(ok.length, 'stream')} on two legs` };
  return { level: 'ok', headline: 'On air', detail: `${count(ok.length - single)} protected, ${count(single)} set up with a single leg` };
}

function lostVerdict({ lost, heard }) {
  const since = heard ? `. What you see is from ${clock(heard)}, ${age((Date.now() - heard) / 1000)} ago.` : '';
  return { level: 'down', headline: lost.wantsToken ? 'The node wants a token' : 'Lost the node', detail: lost.message + since };
}

function showNode({ label, version, uptime_seconds: uptime, interfaces, discovery, problems }, heard) {
  render($('#identity'), h('h1', {}, label), h('p', {}, `nmosnode ${version}`), h('p', {}, `running for ${age(uptime)} at ${clock(heard)}`));
  const peerToPeer = discovery.state === 'searching' && discovery.peer_to_peer && discovery.registries.length === 0;
  const registryLevel = peerToPeer ? 'off' : discovery.refused > 0 ? 'risk' : REGISTRY_LEVELS[discovery.state];
  const fact = (name, level, state, more) => [h('dt', {}, name), h('dd', { title: more }, mark(level), state, h('span', {}, ` ${more}`))];
  render($('#facts'),
    fact('Registry', registryLevel, peerToPeer ? 'Peer to peer' : words(discovery.state), discovery.message.replace(/^(registered|registering) /, '')),
    interfaces.map((link, i) => fact(interfaces.length > 1 ? `Leg ${i + 1}` : 'Both legs', link.present && !link.down ? 'ok' : 'down',
      link.name, !link.present ? 'is missing' : link.down ? 'is down' : link.addresses[0])));
  render($('#problems'), problems.map((problem) => h('li', {}, mark('risk'), problem)));
}
