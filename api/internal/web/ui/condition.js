// How the page shows what the node says of an endpoint's health. It judges nothing itself.

import { h, mark } from './dom.js';
import { words } from './format.js';

// LEVELS are the four marks, the worst first, each with the health that it stands for.
export const LEVELS = { down: 'Down', risk: 'Degraded', ok: 'OK', off: 'Disabled' };
export const HEALTH_LEVELS = { down: 'down', degraded: 'risk', ok: 'ok', disabled: 'off' };
const DOMAIN_LEVELS = { unhealthy: 'down', partially_healthy: 'risk', healthy: 'ok', inactive: 'off' };
const DOMAINS = ['link', 'connection', 'synchronization', 'stream'];

export const problemLevel = ({ severity }) => (severity === 'error' ? 'risk' : 'off');

// condition returns an endpoint's level and the word for it, the problem that matters most, and the reason in a few words.
export function condition({ health, domains, problems, legs, failure }) {
  const level = HEALTH_LEVELS[health];
  const rank = ({ domain, severity, message }) => (severity === 'error') + (domains[domain].state === 'unhealthy') + (domains[domain].message === message) / 2;
  const [problem] = [...problems].sort((a, b) => rank(b) - rank(a));
  const twoLegs = legs.filter((leg) => leg.enabled).length > 1;
  const reason = problem?.severity === 'error' ? problem.code
    : failure ? 'activation failed'
      : level !== 'ok' ? '' : twoLegs ? 'protected' : 'single leg';
  return { level, word: LEVELS[level], problem, reason, twoLegs };
}

// healthLine has the four domains, and the message of the problem that matters most.
export function healthLine({ status: { domains, problems, failure }, condition: { problem } }) {
  const message = problem?.message ?? failure?.error;
  return h('div', {},
    DOMAINS.map((name) => {
      const { state, message: cause } = domains[name];
      const said = words(state).toLowerCase();
      const source = name === 'synchronization' && domains.synchronization_source;
      return h('span', { class: `domain ${DOMAIN_LEVELS[state]}`, 'data-domain': name, title: [said, cause, source].filter(Boolean).join(': ') },
        mark(DOMAIN_LEVELS[state]), words(name), h('span', { class: 'unseen' }, ` ${said} `));
    }),
    h('span', { class: 'message', title: problems.map((p) => p.message).join('\n') || message },
      problems.length > 1 && h('b', {}, `1 of ${problems.length}: `), message));
}
