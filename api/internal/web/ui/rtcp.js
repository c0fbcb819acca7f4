// What RTCP tells of an endpoint: its TR-02 state, and how its audience is receiving.

import { cell, h, mark } from './dom.js';
import { NONE, age, count, duration, percent, plural, words } from './format.js';
import { histogram } from './plot.js';

// Each distribution has a name, and a way to write its values.
const SPREADS = {
  loss: ['Loss', percent], cumulative_loss: ['Loss since the start', percent],
  jitter: ['Jitter', duration], round_trip: ['Round trip', duration],
};

// partA is the sender's state on a leg, as a sender announces it or a receiver has heard it.
const partA = (status, leg) => (status.input ? leg.rtcp?.tr02 : leg.rtcp?.sender_tr02);

// roles returns the TR-02 role of each leg, where it has one.
export const roles = (status) => status.legs.map((leg) => partA(status, leg)?.redundancy);

export function tr02Cell(status) {
  const lines = status.legs.map((leg, i) => {
    const { redundancy, activity, alarm = 'none' } = partA(status, leg) ?? {};
    const takers = status.input ? leg.rtcp?.audience.on_line : 0;
    const trouble = activity === 'inactive' ? activity : alarm !== 'none' && alarm;
    return h('div', { title: redundancy && `${words(redundancy)}, ${activity}, alarm: ${alarm}` },
      h('span', { class: 'role' }, redundancy ? words(redundancy) : leg.enabled && status.selection && 'No status'),
      status.selection?.leg === i + 1 && [' ', h('span', { class: 'chosen' }, 'On line')],
      trouble ? [' ', mark('risk'), trouble] : takers > 0 && h('span', { class: 'quiet' }, ` ${count(takers)} on line`));
  });
  return h('div', { class: 'tr02', 'data-name': (status.selection || roles(status).some(Boolean)) && 'TR-02' }, lines);
}

// audienceCells has a line for each leg of a sender: how many report on it, their loss and their jitter.
export function audienceCells({ legs }) {
  const audiences = legs.map((leg) => leg.rtcp?.audience);
  if (!audiences.some(Boolean)) return cell('audience figure', 'Audience', NONE, false, 'RTCP is off');
  const spreads = (key) => h('div', { class: `spread ${key}`, 'data-name': `Its ${key}, worst` }, audiences.map((audience) => {
    const spread = audience?.[key];
    return h('div', {}, spread && [spreadPlot(key, spread, 8), h('span', {}, SPREADS[key][1](worst(spread)))]);
  }));
  return [h('div', { class: 'audience figure', 'data-name': 'Audience' }, audiences.map((audience) => h('div', {}, count(audience?.receivers)))), spreads('loss'), spreads('jitter')];
}

// worst is where the last bucket that has a receiver starts.
const worst = ({ min, max, counts }) => min + (max - min) * Math.max(0, counts.findLastIndex((n) => n > 0)) / counts.length;

function spreadPlot(key, spread, bars) {
  const [name, write] = SPREADS[key];
  const total = spread.counts.reduce((sum, n) => sum + n, 0);
  return histogram(spread.counts, bars, `${name} of ${plural(total, 'receiver')}, on a scale from ${write(spread.min)} to ${write(spread.max)}`);
}

// audienceDetails shows each leg's distributions with their scales, and the receivers that the node lists.
export const audienceDetails = ({ legs }) => legs.map((leg, i) => {
  const audience = leg.rtcp?.audience;
  return audience?.receivers > 0 && h('section', {},
    h('h3', {}, `Audience of leg ${i + 1}: ${plural(audience.receivers, 'receiver')}`),
    h('div', { class: 'spreads' }, Object.entries(SPREADS).map(([key, [name, write]]) => audience[key] && h('div', {},
      name, spreadPlot(key, audience[key], 32),
      h('small', { class: 'axis' }, h('span', {}, write(audience[key].min)), h('span', {}, write(audience[key].max)))))),
    audience.listed.length > 0 && h('div', { class: 'members', tabindex: 0 }, memberTable(audience.listed)));
});

const memberTable = (members) => h('table', {},
  h('tr', {}, ['Receiver', 'From', 'TR-02', 'Loss', 'Jitter', 'Round trip', 'Heard'].map((name) => h('th', { scope: 'col' }, name))),
  members.map(({ cname, address, tr02, report, age_seconds: seconds }) => h('tr', {},
    h('th', { scope: 'row' }, cname),
    [address, tr02 ? words(tr02.selection) : NONE, percent(report?.fraction_lost), duration(report?.jitter_seconds),
      duration(report?.round_trip_seconds), `${age(seconds)} ago`].map((text) => h('td', {}, text)))));
