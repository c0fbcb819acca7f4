// What stands above the list: the verdict, the node's own state and the filters.

import { LEVELS, commonCauses, gist } from './condition.js';
import { $, h, mark, render } from './dom.js';
import { age, clock, count, duration, plural, words } from './format.js';

const MAX_NAMED = 4;
const REGISTRY_LEVELS = { registered: 'ok', registering: 'risk', searching: 'risk', off: 'off' };

// showSummary draws it all. filter is the state of the filters, and setFilter changes it.
export function showSummary(node, filter, setFilter) {
  const byLevel = Object.fromEntries(Object.keys(LEVELS).map((level) => [level, []]));
  for (const endpoint of node.endpoints.values()) byLevel[endpoint.condition.level].push(endpoint);

  const { level, headline, detail } = node.lost ? lostVerdict(node) : verdict(node.all(), byLevel.ok);
  document.body.classList.toggle('lost', Boolean(node.lost));
  $('header').className = level;
  render($('#verdict'), h('p', { class: `headline ${level}`, title: headline }, mark(level), headline), h('p', { class: 'detail' }, detail));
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

// troubleVerdict names the widest common cause in place of counting those that it affects.
function troubleVerdict(troubled) {
  const tally = (endpoints) => {
    const { down, risk, failed } = Object.groupBy(endpoints, ({ condition: { level } }) => (level === 'down' || level === 'risk' ? level : 'failed'));
    return [down && `${count(down.length)} down`, risk && `${count(risk.length)} degraded`, failed && plural(failed.length, 'failed activation')].filter(Boolean).join(', ');
  };
  const causes = commonCauses(troubled);
  const [widest, ...others] = causes.values();
  const rest = troubled.filter((e) => e.condition.cause !== widest?.members[0].condition.cause);
  const named = [
    ...others.map(({ message, members }) => `${gist(message)} (${count(members.length)})`),
    ...rest.filter((e) => !causes.has(e.condition.cause)).sort((a, b) => a.condition.urgency - b.condition.urgency)
      .map(({ status, condition }) => `${status.label}: ${gist(condition.message ?? condition.reason)}`),
  ];
  if (named.length > MAX_NAMED) named.splice(MAX_NAMED, Infinity, `${count(named.length - MAX_NAMED)} more`);
  return {
    level: troubled.some((e) => e.condition.level === 'down') ? 'down' : 'risk',
    headline: widest ? [gist(widest.message), rest.length > 0 && `${tally(rest)} besides`].filter(Boolean).join('; ') : tally(rest),
    detail: [widest && `${tally(widest.members)} by that`, ...named].filter(Boolean).join('  ·  '),
  };
}

function verdict(endpoints, ok) {
  const troubled = endpoints.filter((endpoint) => endpoint.condition.cause);
  if (troubled.length > 0) return troubleVerdict(troubled);
  if (ok.length === 0) return { level: 'off', headline: 'Nothing is on air', detail: 'No sender or receiver is enabled.' };
  const single = ok.filter((endpoint) => !endpoint.condition.twoLegs).length;
  if (single === 0) return { level: 'ok', headline: 'On air and protected', detail: `${plural(ok.length, 'stream')} on two legs` };
  return { level: 'ok', headline: 'On air', detail: `${count(ok.length - single)} protected, ${count(single)} set up with a single leg` };
}

function lostVerdict({ lost, heard }) {
  const since = heard ? `. What you see is from ${clock(heard)}, ${age((Date.now() - heard) / 1000)} ago.` : '';
  return { level: 'down', headline: lost.wantsToken ? 'The node wants a token' : 'Lost the node', detail: lost.message + since };
}

function ptpFact(ptp) {
  if (!ptp) return ['off', 'Not used', "timestamps follow the host's clock"];
  const offset = ptp.offset_seconds === undefined ? '' : `, offset ${duration(ptp.offset_seconds)}`;
  if (ptp.locked) return ['ok', 'Locked', `to ${ptp.grandmaster}, domain ${ptp.domain}${offset}`];
  return ['down', 'Not locked', ptp.port_state === 'unknown' ? 'ptp4l does not answer' : `its port is ${ptp.port_state}, domain ${ptp.domain}${offset}`];
}

function showNode({ label, version, uptime_seconds: uptime, interfaces, discovery, ptp, problems }, heard) {
  render($('#identity'), h('h1', {}, label), h('p', {}, `nmosnode ${version}`), h('p', {}, `running for ${age(uptime)} at ${clock(heard)}`));
  const peerToPeer = discovery.state === 'searching' && discovery.peer_to_peer && discovery.registries.length === 0;
  const registryLevel = peerToPeer ? 'off' : discovery.refused > 0 ? 'risk' : REGISTRY_LEVELS[discovery.state];
  const fact = (name, level, state, more) => [h('dt', {}, name), h('dd', { title: more }, mark(level), state, h('span', {}, ` ${more}`))];
  render($('#facts'),
    fact('Registry', registryLevel, peerToPeer ? 'Peer to peer' : words(discovery.state), discovery.message.replace(/^(registered|registering) /, '')),
    fact('PTP', ...ptpFact(ptp)),
    interfaces.map((link, i) => fact(interfaces.length > 1 ? `Leg ${i + 1}` : 'Both legs', link.present && !link.down ? 'ok' : 'down',
      link.name, !link.present ? 'is missing' : link.down ? 'is down' : link.addresses[0])));
  render($('#problems'), problems.map((problem) => h('li', {}, mark('risk'), problem)));
}
