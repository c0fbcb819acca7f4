// The row that opens below an endpoint. It lays out the status as it comes, so it has every
// counter, under the name that the API gives it.

import { problemLevel } from './condition.js';
import { h, mark } from './dom.js';
import { NONE, clock, count, duration, localDate, percent, ssrc } from './format.js';
import { COLUMNS } from './row.js';
import { audienceDetails } from './rtcp.js';

// These have a place of their own.
const ELSEWHERE = new Set(['label', 'enabled', 'health', 'legs', 'failure', 'error', 'message', 'rtcp', 'audience']);

export function details({ kind, status, node }) {
  const legNames = status.legs.map((_, i) => `Leg ${i + 1}`);
  return h('tr', { class: 'details' }, h('td', { colspan: COLUMNS[kind] },
    h('div', { class: 'problems' },
      status.problems.map((problem) => h('p', {}, mark(problemLevel(problem)), problem.message, h('span', { class: 'quiet' },
        ` ${problem.domain} ${problem.severity} [${problem.code}] since ${clock(localDate(problem.since, node.status))}`))),
      status.failure && h('p', {}, mark('down'), `The last activation: ${status.failure.error}`)),
    h('div', { class: 'sheets' }, audienceDetails(status)),
    h('div', { class: 'sheets' },
      sheet('Stream', [''], [status]),
      sheet('RTP', legNames, status.legs),
      sheet('RTCP', legNames, status.legs.map((leg) => leg.rtcp)))));
}

// sheet sets the fields of one object or two side by side.
function sheet(title, names, objects) {
  const columns = objects.map((object) => new Map(fields(object ?? {})));
  const keys = new Set(columns.flatMap((column) => [...column.keys()]));
  return keys.size > 0 && h('table', {},
    h('tr', {}, [title, ...names].map((name) => h('th', { scope: 'col' }, name))),
    [...keys].map((key) => h('tr', {},
      h('th', { scope: 'row' }, key.replace(/_seconds$/, '').replaceAll('_', ' ')),
      columns.map((column) => h('td', {}, write(key, column.get(key)))))));
}

const fields = (object, prefix = '') => Object.entries(object)
  .filter(([key, value]) => !ELSEWHERE.has(key) && value !== null && !Array.isArray(value))
  .flatMap(([key, value]) => (typeof value === 'object' ? fields(value, `${prefix}${key} `) : [[prefix + key, value]]));

function write(key, value) {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (typeof value !== 'number') return value || NONE;
  if (key.endsWith('_seconds')) return duration(value);
  if (key.endsWith('ssrc')) return ssrc(value);
  return key.includes('fraction') ? percent(value) : count(value);
}
