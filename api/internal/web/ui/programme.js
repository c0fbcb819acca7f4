// What a row shows of its content: a picture, meters, or the parts of a transport stream.

import { h, mark } from './dom.js';
import { bitRate, count, plural, words } from './format.js';
import { listening } from './listen.js';

// The meters run from FLOOR to 0 dBFS. Each zone starts at its level.
const FLOOR = -60;
const ZONES = { normal: FLOOR, loud: -9, over: -1 };
const ALIGNMENT = -18;
// More channels than this stand upright.
const MAX_LYING = 8;
const MAX_PIDS = 2;

export function programme(endpoint, redraw) {
  const { status, figures, condition } = endpoint;
  if (condition.level === 'off') return undefined;
  if (condition.level === 'down' && !figures?.flowing) return h('div', { class: 'screen' }, 'No signal');
  if (status.media_type === 'video/raw') return h('canvas', { class: 'screen', role: 'img', 'aria-label': `Picture of ${status.label}` });
  if (figures?.essence?.channels) return [meters(figures.essence.channels.map((channel) => channel.peak_dbfs)), listenControls(endpoint, redraw)];
  return figures?.ts && transportStream(figures.ts);
}

function meters(peaks) {
  const along = (level) => (100 * (1 - Math.max(level, FLOOR) / FLOOR)).toFixed(1);
  const bar = (i, from, to) => (to > from ? `M${along(from)} ${i + 0.12}H${along(to)}v0.76H${along(from)}Z` : '');
  const starts = [...Object.values(ZONES), 0];
  const label = `Peaks in dBFS: ${peaks.map((peak) => (peak <= -144 ? 'silent' : peak.toFixed(1))).join(', ')}`;
  const lying = peaks.length <= MAX_LYING;
  return h('svg', { class: 'meters', viewBox: lying ? `0 0 100 ${peaks.length}` : `0 0 ${peaks.length} 100`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
    h('title', {}, label),
    h('g', { transform: !lying && 'matrix(0 -1 1 0 0 100)' },
      h('path', { class: 'ground', d: peaks.map((_, i) => bar(i, FLOOR, 0)).join('') }),
      Object.keys(ZONES).map((zone, z) => h('path', { class: zone, d: peaks.map((peak, i) => bar(i, starts[z], Math.min(peak, starts[z + 1]))).join('') })),
      h('path', { class: 'alignment', d: `M${along(ALIGNMENT)} 0V${peaks.length}` })));
}

function listenControls(endpoint, redraw) {
  const { status: { label }, figures: { essence: { channels } } } = endpoint;
  const pairs = Array.from({ length: Math.ceil(channels.length / 2) }, (_, i) => [2 * i + 1, 2 * i + 2].filter((n) => n <= channels.length).join());
  const pair = pairs.includes(endpoint.pair) ? endpoint.pair : pairs[0];
  const on = listening.endpoint === endpoint;
  const choose = (event) => {
    endpoint.pair = event.target.value;
    if (on) listening.start(endpoint, endpoint.pair);
    else redraw();
  };
  return h('div', { class: 'listen' },
    h('button', { type: 'button', 'aria-label': `Listen to ${label}`, 'aria-pressed': String(on), onclick: () => (on ? listening.stop() : listening.start(endpoint, pair)) }, 'Listen'),
    pairs.length > 1 ? h('select', { 'aria-label': `Channels of ${label} to listen to`, onchange: choose },
      pairs.map((value) => h('option', { value, selected: value === pair && '' }, value.replace(',', '+'))))
      : h('small', {}, peakWords(Math.max(...channels.map((channel) => channel.peak_dbfs)))));
}

const peakWords = (peak) => (peak <= -144 ? 'silent' : `${Math.round(peak) + 0} dBFS`);

function transportStream({ pids, checks }) {
  const errors = checks.reduce((sum, check) => sum + check.errors, 0);
  const found = checks.filter((check) => check.errors > 0).map((check) => `${check.check}: ${count(check.errors)}`);
  const largest = pids.filter((pid) => pid.type !== 'null').sort((a, b) => b.bit_rate - a.bit_rate).slice(0, MAX_PIDS);
  const line = (name, value, title) => h('div', { title }, h('span', {}, name), ' ', h('span', {}, value));
  return h('div', { class: 'screen ts' },
    largest.map((pid) => line(words(pid.type.replace(/^MPEG-\d /, '')), bitRate(pid.bit_rate), `PID ${pid.pid}, ${pid.type}`)),
    h('small', {}, plural(pids.length, 'PID')),
    line('TR 101 290', [errors > 0 && mark('risk'), count(errors)], found.join('\n') || 'No errors'));
}
