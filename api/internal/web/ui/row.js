// One sender or receiver. Each cell names itself, since senders and receivers share the list.

import * as actions from './actions.js';
import { healthLine } from './condition.js';
import { cell, h, mark } from './dom.js';
import { NONE, age, bitRate, count, duration, percent, shortCount, taiSeconds } from './format.js';
import { formatWords } from './media.js';
import { historyPlot } from './plot.js';
import { programme } from './programme.js';
import { audienceCells, roles, tr02Cell } from './rtcp.js';

// briefRow is all that a row has while it is far from the screen.
export function briefRow(endpoint, { open, toggle }) {
  const { kind, status, figures, condition, source } = endpoint;
  const format = [formatWords(status, figures?.ts), status.srtp && 'SRTP'].filter(Boolean).join(', ');
  return [
    h('div', { class: `state ${condition.level}` }, h('div', {}, mark(condition.level), condition.word), h('small', {}, condition.reason)),
    h('div', { class: 'name' },
      h('button', { type: 'button', 'aria-expanded': String(open), title: status.label, onclick: toggle }, status.label),
      h('div', { title: status.media_type }, format),
      h('small', { title: source }, kind, source && [' from ', h('b', {}, source)], pending(endpoint))),
  ];
}

// row is the rest. said leaves out the message that the title of its section gives.
export function row(endpoint, { said, redraw }) {
  const { kind, figures, recent, condition, history, node } = endpoint;
  const live = condition.level !== 'off' && figures && recent;
  return [
    h('div', { class: 'programme' }, programme(endpoint, redraw)),
    h('div', { class: 'figures' }, live && [
      h('div', { class: 'legs', 'data-name': kind === 'sender' ? 'Legs, dropped' : 'Legs, loss' }, figures.legs.map((leg, i) => legLine(leg, i, recent.legLoss[i]))),
      cell('rate figure', 'Rate', bitRate(recent.bitRate), recent.packetRate > 0 && `${count(recent.packetRate)} pkt/s`),
      kind === 'receiver' ? receiverCells(endpoint) : audienceCells(figures),
      tr02Cell(figures),
      h('div', { class: 'history', 'data-name': 'Last two minutes' }, historyPlot(history, node.status.uptime_seconds)),
    ]),
    h('div', { class: 'health' }, healthLine(endpoint, said)),
    h('div', { class: 'actions' }, kind === 'receiver' ? receiverButtons(endpoint) : senderButtons(endpoint)),
  ];
}

// pending tells of a scheduled activation.
function pending({ status, node }) {
  if (!status.scheduled) return undefined;
  const peer = status.kind === 'receiver' && node.endpoints.get(status.scheduled_peer_id)?.status.label;
  const left = age(Math.max(0, taiSeconds(status.scheduled) - taiSeconds(node.status.time)));
  return h('span', { class: 'pending' }, `, changes ${peer ? `to ${peer} ` : ''}in ${left}`);
}

function legLine(leg, i, loss) {
  const [level, word] = !leg.enabled ? ['off', 'off'] : leg.up ? ['ok', 'up'] : ['down', 'down'];
  return h('div', { class: `leg ${level}`, title: leg.error ?? `${leg.interface} ${leg.destination}` },
    h('span', { class: 'word' }, `${i + 1} `, mark(level), word),
    h('span', { class: 'where' }, leg.enabled && ` ${leg.interface} ${leg.destination} `),
    h('span', { class: 'figure' }, leg.up && percent(loss)));
}

function receiverCells({ figures, recent }) {
  const total = (n) => (figures.packets > 0 || n > 0) && shortCount(n);
  const { columns, rows, format } = figures.fec;
  const hasFEC = figures.flowing && (columns > 0 || recent.repairRate > 0);
  const hasSkew = figures.redundancy === 'merge' && figures.legs.length > 1 && figures.legs.every((leg) => leg.up);
  return [
    cell('before figure', 'Loss', percent(recent.lossBefore), total(figures.repaired + figures.lost), 'What no leg delivered, before repair'),
    cell('repairs figure', 'Repairs', hasFEC ? `${Number((recent.repairRate || 0).toFixed(1))}/s` : NONE, (hasFEC || figures.repaired > 0) && total(figures.repaired),
      hasFEC && `ST ${format}, ${columns} × ${rows}`),
    cell(`after figure ${recent.lost > 0 ? 'damaged' : ''}`, 'Unrepaired', [recent.lost > 0 && mark('down'), percent(recent.lossAfter)], total(figures.lost)),
    cell('skew figure', 'Skew', hasSkew ? duration(Math.abs(figures.skew_seconds)) : NONE,
      hasSkew && figures.skew_seconds !== 0 && `leg ${figures.skew_seconds > 0 ? 1 : 2} leads`),
  ];
}

// button stays in its place while it has nothing to do, so that the focus does too.
const button = (name, endpoint, action, usable = true) => h('button',
  { type: 'button', 'aria-label': `${name} ${endpoint.status.label}`, 'aria-disabled': !usable && 'true', onclick: () => usable && action(endpoint) },
  name);

const receiverButtons = (endpoint) => [
  button('SDP', endpoint, actions.showSDP, Boolean(endpoint.status.media_type)),
  button('Connect', endpoint, actions.connect),
  button('Disconnect', endpoint, actions.disconnect, endpoint.status.enabled),
];

function senderButtons(endpoint) {
  const legRoles = endpoint.figures ? roles(endpoint.figures) : [];
  return [
    button('SDP', endpoint, actions.showSDP),
    button('Swap', endpoint, () => actions.swap(endpoint, legRoles), legRoles.some(Boolean)),
    endpoint.status.enabled ? button('Stop', endpoint, actions.stop) : button('Start', endpoint, actions.start),
  ];
}
