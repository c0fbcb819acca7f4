// What opens below an endpoint. It lays out the status as it comes, so it has every
// counter, under the name that the API gives it.

import { problemLevel } from './condition.js';
import { h, mark } from './dom.js';
import { NONE, bitRate, clock, count, duration, localDate, percent, ssrc } from './format.js';
import { audienceDetails } from './rtcp.js';

// These have a place of their own.
const ELSEWHERE = new Set(['label', 'enabled', 'health', 'domains', 'legs', 'failure', 'error', 'message', 'rtcp', 'audience']);

export function details({ status, figures, node }) {
  const legNames = figures?.legs.map((_, i) => `Leg ${i + 1}`);
  return h('div', { class: 'details' },
    h('div', { class: 'problems' },
      status.problems.map((problem) => h('p', {}, mark(problemLevel(problem)), problem.message, h('span', { class: 'quiet' },
        ` ${problem.domain} ${problem.severity} [${problem.code}] since ${clock(localDate(problem.since, node.status))}`))),
      status.failure && h('p', {}, mark('down'), `The last activation: ${status.failure.error}`)),
    figures && [
      h('div', { class: 'sheets' },
        list('Programmes', figures.ts?.programmes.map(({ pids, ...programme }) => ({ ...programme, streams: pids.join(', ') }))),
        list('PIDs', figures.ts?.pids),
        list('TR 101 290', figures.ts?.checks),
        audienceDetails(figures)),
      h('div', { class: 'sheets' },
        sheet('Stream', [''], [figures]),
        sheet('RTP', legNames, figures.legs),
        sheet('RTCP', legNames, figures.legs.map((leg) => leg.rtcp)),
        list('Audio', figures.essence?.channels?.map((channel, i) => ({ channel: i + 1, ...channel })))),
    ]);
}

// list has a row for each object.
function list(title, objects) {
  const rows = (objects ?? []).map((object) => new Map(fields(object)));
  const keys = [...new Set(rows.flatMap((row) => [...row.keys()]))];
  return rows.length > 0 && h('table', {},
    h('caption', {}, title),
    h('tr', {}, keys.map((key) => h('th', { scope: 'col' }, name(key)))),
    rows.map((row) => h('tr', {}, keys.map((key) => h('td', {}, write(key, row.get(key)))))));
}

const name = (key) => key.replace(/_seconds$/, '').replaceAll('_', ' ');

// sheet sets the fields of one object or two side by side.
function sheet(title, names, objects) {
  const columns = objects.map((object) => new Map(fields(object ?? {})));
  const keys = new Set(columns.flatMap((column) => [...column.keys()]));
  return keys.size > 0 && h('table', {},
    h('tr', {}, [title, ...names].map((text) => h('th', { scope: 'col' }, text))),
    [...keys].map((key) => h('tr', {},
      h('th', { scope: 'row' }, name(key)),
      columns.map((column) => h('td', {}, write(key, column.get(key)))))));
}

const fields = (object, prefix = '') => Object.entries(object)
  .filter(([key, value]) => !ELSEWHERE.has(key) && value !== null && !Array.isArray(value))
  .flatMap(([key, value]) => (typeof value === 'object' ? fields(value, `${prefix}${key} `) : [[prefix + key, value]]));

function write(key, value) {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (typeof value !== 'number') return value || NONE;
  if (key.endsWith('_seconds')) return duration(value);
  if (key.endsWith('bit_rate')) return bitRate(value);
  if (key.endsWith('pid')) return String(value);
  if (key.endsWith('ssrc')) return ssrc(value);
  return key.includes('fraction') ? percent(value) : count(value);
}
