// An endpoint's last two minutes, as the node has sampled them, and the rates that follow from those.

export const SPAN_SECONDS = 120;
const RATE_SECONDS = 3.5;
const LOSS_SECONDS = 10.5;

const share = (part, rest) => (part + rest > 0 ? part / (part + rest) : NaN);

export class History {
  samples = [];

  add(sample) {
    this.samples.push(sample);
    while (this.samples[0].uptime_seconds < sample.uptime_seconds - SPAN_SECONDS) this.samples.shift();
  }

  // recent returns the rates and the losses of the last seconds, or null while it is off. A figure that is not known is NaN.
  recent() {
    const now = this.samples.at(-1);
    if (!now?.legs.some((leg) => leg.enabled)) return null;
    const within = (seconds) => this.samples.find((s) => s.uptime_seconds >= now.uptime_seconds - seconds);
    const rate = (key, from) => (now[key] - from[key]) / (now.uptime_seconds - from.uptime_seconds);
    const from = within(LOSS_SECONDS);
    const [packets, repaired, lost] = ['packets', 'repaired', 'lost'].map((key) => now[key] - from[key]);
    return {
      bitRate: 8 * rate('bytes', within(RATE_SECONDS)),
      packetRate: rate('packets', within(RATE_SECONDS)),
      repairRate: rate('repaired', from),
      lossBefore: share(repaired + lost, Math.max(0, packets - repaired)),
      lossAfter: share(lost, packets),
      lost,
      legLoss: now.legs.map((leg, i) => share(leg.lost - from.legs[i].lost, leg.packets - from.legs[i].packets)),
    };
  }
}
