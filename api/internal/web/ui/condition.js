// Whether an endpoint is on air, and whether it is still protected.

import { unusable } from './rtcp.js';

// LEVELS are the four degrees, the worst first.
export const LEVELS = { down: 'Down', risk: 'At risk', ok: 'On air', off: 'Off' };

// condition returns an endpoint's level, a word for it, and the reason in a few more.
export function condition(status, recent) {
  const enabled = status.legs.filter((leg) => leg.enabled);
  const is = (level, word, reason) => ({ level, word, reason, protected: reason === 'protected' });

  if (status.health === 'disabled') return status.failure ? is('risk', 'Off', 'activation failed') : is('off', 'Off', '');
  if (status.health === 'down') return is('down', 'Down', whyDown(status, recent));
  if (status.output?.error) return is('down', 'Down', 'output failed');
  if (recent.lost > 0) return is('risk', 'Damaged', 'losing packets');
  if (recent.spoilt > 0) return is('risk', 'Damaged', status.input ? 'input loses' : 'output drops');
  if (status.health === 'degraded') return is('risk', 'One leg', `leg ${status.legs.findIndex((leg) => !leg.up) + 1} is down`);
  const idle = status.legs.findIndex((leg) => unusable(status, leg));
  if (idle >= 0) return is('risk', enabled.length > 1 ? 'One leg' : 'Inactive', `leg ${idle + 1} inactive`);
  if (status.failure) return is('risk', 'On air', 'activation failed');
  return is('ok', 'On air', enabled.length > 1 ? 'protected' : 'single leg');
}

function whyDown(status, recent) {
  if (status.input) return status.input.flowing ? 'cannot send' : 'no input';
  if (recent.unauthenticated > 0) return 'wrong SRTP key';
  return status.legs.some((leg) => leg.up) ? 'no usable leg' : 'no packets';
}
