// Figures as engineers write them. One that is not known yet is a dash.

export const NONE = '–';

const grouped = new Intl.NumberFormat('en');
const threeDigits = new Intl.NumberFormat('en', { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const twoDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 2 });
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

const known = (format) => (value) => (Number.isFinite(value) ? format(value) : NONE);

// scaled writes a value in the first of units, each a size and a name, that it reaches.
const scaled = (...units) => known((value) => {
  if (value === 0) return '0';
  const [size, name] = units.find(([least]) => Math.abs(value) >= least * 0.9995) ?? units.at(-1);
  return `${threeDigits.format(value / size)} ${name}`;
});

export const count = known((value) => grouped.format(Math.round(value)));
export const shortCount = known((value) => (value < 1e6 ? count(value) : compact.format(value)));
export const bitRate = scaled([1e9, 'Gb/s'], [1e6, 'Mb/s'], [1e3, 'kb/s'], [1, 'b/s']);
export const roughBitRate = (value) => bitRate(Number(value.toPrecision(2))).replace(/\.0+ |(\.[1-9])0 /, '$1 ');
export const duration = scaled([1, 's'], [1e-3, 'ms'], [1e-6, 'µs']);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;
export const ssrc = known((value) => `0x${value.toString(16).padStart(8, '0')}`);
// clock gives the day too, unless it is today.
export const clock = (date) => (date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString('en-GB') : date.toLocaleString('en-GB'));

// percent never rounds a loss down to nothing.
export const percent = known((fraction) => {
  if (fraction === 0) return '0';
  if (fraction < 1e-5) return '<0.001 %';
  return `${twoDigits.format(fraction * 100)} %`;
});

export function age(seconds) {
  const whole = (unit) => Math.floor(seconds / unit);
  if (seconds < 60) return `${whole(1)} s`;
  if (seconds < 3600) return `${whole(60)} min`;
  if (seconds < 86400) return `${whole(3600)} h ${whole(60) % 60} min`;
  return `${whole(86400)} d ${whole(3600) % 24} h`;
}

// words turns a keyword such as "on-line" into "On line".
export const words = (keyword) => keyword.charAt(0).toUpperCase() + keyword.slice(1).replace(/[-_]/g, ' ');

// taiSeconds reads an NMOS time.
export function taiSeconds(time) {
  const [seconds, nanoseconds] = time.split(':').map(Number);
  return seconds + nanoseconds / 1e9;
}

// localDate converts a time of the node whose status is given.
export const localDate = (time, status) => new Date(1000 * (taiSeconds(time) - status.tai_offset_seconds));
