// The row that opens below an endpoint. It lays out the status as it comes, so it has every
// counter, under the name that the API gives it.

import { h, mark } from './dom.js';
import { NONE, count, duration, percent, ssrc } from './format.js';
import { audienceDetails } from './rtcp.js';

// These have a place of their own.
const ELSEWHERE = new Set(['label', 'enabled', 'health', 'legs', 'failure', 'error', 'rtcp', 'audience']);

export function details({ kind, status }) {
  const errors = [
    ['The last activation', status.failure], ['The input', status.input], ['The output', status.output],
    ...status.legs.map((leg, i) => [`Leg ${i + 1}`, leg]),
  ].filter(([, part]) => part?.error);
  const legNames = status.legs.map((_, i) => `Leg ${i + 1}`);
  return h('tr', { class: 'details' }, h('td', { colspan: kind === 'receiver' ? 11 : 10 },
    h('div', {}, errors.map(([name, { error }]) => h('p', {}, mark('down'), `${name}: ${error}`))),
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
