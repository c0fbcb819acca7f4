// The node keeps counters alone, so the rates and the plots come from the samples that the page has taken.

export const SPAN_SECONDS = 120;
const RATE_SECONDS = 3;
const LOSS_SECONDS = 10;

// A sample has the same form for both kinds: what a sender's input lacks is missing from its output too.
function sample(status, time) {
  const { packets, bytes, input, output } = status;
  return {
    time, packets, bytes,
    repaired: status.repaired ?? 0,
    lost: status.lost ?? 0,
    spoilt: input ? input.lost + input.overruns : output.dropped,
    legs: status.legs.map((leg) => ({ enabled: leg.enabled, up: leg.up, packets: leg.packets, lost: leg.lost ?? leg.dropped })),
  };
}

const share = (part, rest) => (part + rest > 0 ? part / (part + rest) : NaN);

export class History {
  samples = [];

  // add takes an endpoint's status, and the node's uptime in seconds.
  add(status, time) {
    const next = sample(status, time);
    const last = this.samples.at(-1);
    const restarted = last && (next.time <= last.time || next.bytes < last.bytes || next.legs.length !== last.legs.length);
    if (restarted) this.samples = [];
    this.samples.push(next);
    while (this.samples[0].time < time - SPAN_SECONDS) this.samples.shift();
  }

  // recent returns the rates and the losses of the last seconds. A figure that is not known is NaN.
  recent() {
    const now = this.samples.at(-1);
    const before = (seconds) => this.samples.findLast((s) => s.time <= now.time - seconds) ?? this.samples[0];
    const rateFrom = before(RATE_SECONDS);
    const from = before(LOSS_SECONDS);
    const rate = (key) => (now[key] - rateFrom[key]) / (now.time - rateFrom.time);
    const [packets, repaired, lost] = ['packets', 'repaired', 'lost'].map((key) => now[key] - from[key]);
    return {
      bitRate: 8 * rate('bytes'),
      packetRate: rate('packets'),
      repairRate: repaired / (now.time - from.time),
      lossBefore: share(repaired + lost, Math.max(0, packets - repaired)),
      lossAfter: share(lost, packets),
      lost,
      legLoss: now.legs.map((leg, i) => share(leg.lost - from.legs[i].lost, leg.packets - from.legs[i].packets)),
    };
  }
}
