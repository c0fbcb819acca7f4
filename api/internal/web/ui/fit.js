// Whether a sender fits a receiver (BCP-004-01), and which others go with them (BCP-002-01).

import { count } from './format.js';

export const CAP = 'urn:x-nmos:cap:';

// plain turns a rational into a number, and a word into lower case. What no parameter can be becomes undefined.
export function plain(value) {
  if (typeof value === 'string') return value.toLowerCase();
  if (typeof value === 'number' || typeof value === 'boolean') return value;
  const { numerator, denominator = 1 } = value ?? {};
  return Number.isFinite(numerator) && Number.isFinite(denominator) ? numerator / denominator : undefined;
}

const write = (value) => (typeof plain(value) === 'number' ? Number(plain(value).toFixed(3)) : plain(value) && value);

// sameFormat is false where no receiver could take the stream. An unknown format suits all.
export const sameFormat = (sender, receiver) => !sender.format || !receiver.format || sender.format === receiver.format;

// misfit says why a receiver is not meant for a sender, or is empty. What the sender does not state counts as fitting.
export function misfit(sender, receiver) {
  if (!sameFormat(sender, receiver)) return `it takes ${receiver.format}, not ${sender.format}`;
  const { media_types: types, constraint_sets: sets } = receiver.caps;
  if (Array.isArray(types) && sender.mediaType && !types.map(plain).includes(plain(sender.mediaType))) return `it does not list ${sender.mediaType}`;
  if (!Array.isArray(sets)) return '';
  const faults = sets.filter((set) => set?.[`${CAP}meta:enabled`] !== false).map((set) => unmet(sender, set ?? {}));
  if (faults.includes('')) return '';
  return faults.length === 1 ? faults[0] : `it meets none of its ${count(faults.length)} constraint sets`;
}

function unmet(sender, set) {
  for (const [urn, constraint] of Object.entries(set)) {
    const given = sender.facts[urn.replace(CAP, '')];
    if (plain(given) === undefined || !constraint) continue;
    const [value, { enum: allowed, minimum, maximum }] = [plain(given), constraint];
    const wanted = Array.isArray(allowed) && !allowed.map(plain).includes(value) ? allowed.map(write).join(' or ')
      : value < plain(minimum) ? `at least ${write(minimum)}` : value > plain(maximum) ? `at most ${write(maximum)}` : undefined;
    if (wanted !== undefined) return `its ${urn.split(':').at(-1).replaceAll('_', ' ')} must be ${wanted}, not ${write(given)}`;
  }
  return '';
}

// companions pairs the rest of a video sender's group with the rest of its receiver's: by role, and then by format.
export function companions(sender, receiver, { senders, receivers }) {
  if (sender.format !== 'video' || !sender.group || !receiver.group) return [];
  const rest = (all, one) => new Set(all.filter((other) => other.group === one.group && other.format !== 'video'));
  const [sources, takers] = [rest(senders, sender), rest(receivers, receiver)];
  const pairs = [];
  for (const goesWith of [(s, r) => s.role.toLowerCase() === r.role.toLowerCase(), () => true]) {
    for (const source of sources) {
      const taker = [...takers].find((r) => source.format === r.format && goesWith(source, r));
      if (!taker) continue;
      pairs.push([source, taker]);
      sources.delete(source);
      takers.delete(taker);
    }
  }
  return pairs;
}
