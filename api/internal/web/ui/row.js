// One sender or receiver, in two lines, and its health in a third.

import * as actions from './actions.js';
import { healthLine } from './condition.js';
import { cell, h, mark } from './dom.js';
import { NONE, age, bitRate, count, duration, percent, shortCount, taiSeconds } from './format.js';
import { historyPlot } from './plot.js';
import { audienceCells, roles, tr02Cell } from './rtcp.js';

export const COLUMNS = { receiver: 11, sender: 10 };

// row describes an endpoint. It has a plot only while it is near the screen.
export function row(endpoint, { open, near, toggle }) {
  const { kind, status, condition, recent } = endpoint;
  const live = condition.level !== 'off';
  const figures = h('tr', {},
    cell(`state ${condition.level}`, [mark(condition.level), condition.word], pending(endpoint) ?? condition.reason, condition.reason),
    h('th', { scope: 'row', class: 'name' },
      h('button', { type: 'button', 'aria-expanded': String(open), title: status.label, onclick: toggle }, status.label),
      h('small', {}, carries(endpoint))),
    h('td', { class: 'legs' }, status.legs.map((leg, i) => legLine(leg, i, recent.legLoss[i]))),
    cell('rate figure', live ? bitRate(recent.bitRate) : NONE, recent.packetRate > 0 && `${count(recent.packetRate)} pkt/s`),
    kind === 'receiver' ? receiverCells(endpoint) : audienceCells(status),
    tr02Cell(status),
    h('td', { class: 'history' }, near && historyPlot(endpoint.history)),
    h('td', { class: 'actions' }, kind === 'receiver' ? receiverButtons(endpoint) : senderButtons(endpoint)));
  return [figures, h('tr', { class: 'health' }, h('td', { colspan: COLUMNS[kind] }, healthLine(endpoint)))];
}

// pending tells of a scheduled activation, unless there is trouble to tell of.
function pending({ status, node, condition }) {
  if (!status.scheduled || !['ok', 'off'].includes(condition.level)) return undefined;
  return `changes in ${age(Math.max(0, taiSeconds(status.scheduled) - taiSeconds(node.status.time)))}`;
}

function carries({ status, node }) {
  const peer = node.endpoints.get(status.peer_id)?.status.label;
  return [status.media_type ?? status.format, status.srtp && ' SRTP', peer && ` ${status.input ? 'to' : 'from'} ${peer}`];
}

function legLine(leg, i, loss) {
  const [level, word] = !leg.enabled ? ['off', 'off'] : leg.up ? ['ok', 'up'] : ['down', 'down'];
  return h('div', { class: `leg ${level}`, title: leg.error ?? `${leg.interface} ${leg.destination}` },
    h('span', { class: 'word' }, `${i + 1} `, mark(level), word),
    h('span', { class: 'where' }, leg.enabled && ` ${leg.interface} ${leg.destination} `),
    h('span', { class: 'figure' }, leg.up && percent(loss)));
}

function receiverCells({ status, recent }) {
  const total = (n) => (status.packets > 0 || n > 0) && shortCount(n);
  const { columns, rows } = status.fec;
  const hasFEC = status.flowing && (columns > 0 || recent.repairRate > 0);
  const hasSkew = status.redundancy === 'merge' && status.legs.length > 1 && status.legs.every((leg) => leg.up);
  return [
    cell('figure', percent(recent.lossBefore), total(status.repaired + status.lost)),
    cell('figure', hasFEC ? `${Number((recent.repairRate || 0).toFixed(1))}/s` : NONE, (hasFEC || status.repaired > 0) && total(status.repaired),
      hasFEC && `ST ${status.fec.format}, ${columns} × ${rows}`),
    cell(recent.lost > 0 ? 'figure damaged' : 'figure', [recent.lost > 0 && mark('down'), percent(recent.lossAfter)], total(status.lost)),
    cell('figure', hasSkew ? duration(Math.abs(status.skew_seconds)) : NONE,
      hasSkew && status.skew_seconds !== 0 && `leg ${status.skew_seconds > 0 ? 1 : 2} leads`),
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

const senderButtons = (endpoint) => [
  button('SDP', endpoint, actions.showSDP),
  button('Swap', endpoint, () => actions.swap(endpoint, roles(endpoint.status)), roles(endpoint.status).some(Boolean)),
  endpoint.status.enabled ? button('Stop', endpoint, actions.stop) : button('Start', endpoint, actions.start),
];
