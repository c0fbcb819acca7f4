// The small plots. Each has a text that says the same.

import { h } from './dom.js';
import { bitRate, plural } from './format.js';
import { SPAN_SECONDS } from './history.js';

const RATE_HEIGHT = 22;
const LEG_Y = [26.5, 32.5];
const HEIGHT = 35;

const svg = (kind, width, height, label, ...shapes) => h('svg',
  { class: kind, viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
  h('title', {}, label), shapes);

const path = (kind, d) => h('path', { class: kind, d });

// historyPlot draws the rate, a stroke for each loss in the output, and a line for each leg.
// now is the node's uptime.
export function historyPlot({ samples }, now) {
  const x = (sample) => (SPAN_SECONDS - (now - sample.uptime_seconds)).toFixed(1);
  const steps = samples.slice(1)
    .map((to, i) => ({ from: samples[i], to, seconds: to.uptime_seconds - samples[i].uptime_seconds }))
    .filter(({ from, seconds }) => seconds > 0 && from.legs.some((leg) => leg.enabled))
    .map((step) => ({ ...step, rate: 8 * (step.to.bytes - step.from.bytes) / step.seconds }));
  const peak = Math.max(0, ...steps.map((step) => step.rate));

  const d = { area: '', line: '', loss: '', up: '', out: '' };
  let lost = 0;
  let lineEnd;
  for (const { from, to, rate } of steps) {
    const [left, right] = [x(from), x(to)];
    if (rate > 0) {
      const y = (RATE_HEIGHT * (1 - 0.8 * rate / peak)).toFixed(1);
      d.area += `M${left} ${RATE_HEIGHT}V${y}H${right}V${RATE_HEIGHT}Z`;
      d.line += `${lineEnd === from ? '' : `M${left} ${y}`}L${right} ${y}`;
      lineEnd = to;
    }
    const missing = to.lost - from.lost + to.dropped - from.dropped;
    if (missing > 0) d.loss += `M${(right - 0.7).toFixed(1)} 0V${RATE_HEIGHT}`;
    lost += missing;
    to.legs.forEach((leg, i) => {
      if (leg.enabled) d[leg.up ? 'up' : 'out'] += `M${left} ${LEG_Y[i]}H${right}`;
    });
  }
  const outages = samples[0].legs.map((_, i) => {
    const down = steps.filter(({ to }) => to.legs[i].enabled && !to.legs[i].up);
    const seconds = down.reduce((sum, step) => sum + step.seconds, 0);
    return down.length > 0 ? `, leg ${i + 1} down for ${Math.round(seconds)} s` : '';
  });
  return svg('plot', SPAN_SECONDS, HEIGHT, `Peak ${bitRate(peak)}, ${plural(lost, 'packet')} lost${outages.join('')}`,
    path('ground', `M0 0H${SPAN_SECONDS}V${RATE_HEIGHT}H0Z`), Object.entries(d).map(([kind, data]) => path(kind, data)));
}

// histogram draws buckets, joined to fit a number of bars. Even one receiver among thousands gets a bar that can be seen.
export function histogram(buckets, maxBars, label) {
  const each = Math.ceil(buckets.length / maxBars);
  const counts = [];
  buckets.forEach((n, i) => { counts[Math.floor(i / each)] = (counts[Math.floor(i / each)] ?? 0) + n; });
  const most = Math.max(...counts);
  const bars = counts.map((n, i) => (n > 0 ? `M${i} 100V${Math.min(86, 100 - 100 * n / most).toFixed()}h0.8V100Z` : ''));
  return svg('histogram', counts.length, 100, label, path('bars', bars.join('')));
}
