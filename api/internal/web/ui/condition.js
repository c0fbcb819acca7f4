// How the page shows what the node says of an endpoint's health. It judges nothing itself.

import { h, mark } from './dom.js';
import { words } from './format.js';

// LEVELS are the four marks, the worst first, each with the health that it stands for.
export const LEVELS = { down: 'Down', risk: 'Degraded', ok: 'OK', off: 'Disabled' };
export const HEALTH_LEVELS = { down: 'down', degraded: 'risk', ok: 'ok', disabled: 'off' };
const DOMAIN_LEVELS = { unhealthy: 'down', partially_healthy: 'risk', healthy: 'ok', inactive: 'off' };
const DOMAINS = ['link', 'connection', 'synchronization', 'stream'];
const ADDRESS = /(\d+(\.\d+){3}|\[[\da-f:.]+\])(:\d+)?/g;

export const problemLevel = ({ severity }) => (severity === 'error' ? 'risk' : 'off');

// condition returns an endpoint's level and the word for it, the message that matters most, and the reason in a few words.
// urgency is 0 for the worst. An endpoint in trouble has a cause, which others share if they differ only in addresses.
export function condition({ health, domains, problems, destinations, failure }) {
  const level = HEALTH_LEVELS[health];
  const rank = ({ domain, severity, message }) => (severity === 'error') + (domains[domain].state === 'unhealthy') + (domains[domain].message === message) / 2;
  const [problem] = [...problems].sort((a, b) => rank(b) - rank(a));
  const error = problem?.severity === 'error' ? problem : undefined;
  const twoLegs = destinations.length > 1;
  const reason = error ? error.code.replaceAll('_', ' ')
    : failure ? 'activation failed'
      : level !== 'ok' ? '' : twoLegs ? 'protected' : 'single leg';
  const message = error?.message ?? failure?.error ?? problem?.message;
  const troubled = level === 'down' || level === 'risk' || Boolean(failure);
  const urgency = level === 'down' ? 0 : troubled ? 1 : level === 'ok' ? 2 : 3;
  return { level, word: LEVELS[level], message, reason, twoLegs, urgency, cause: troubled ? message?.replace(ADDRESS, '…') ?? reason : undefined };
}

// commonCauses returns the causes that several endpoints share, by cause, the widest first.
export function commonCauses(endpoints) {
  const all = Map.groupBy(endpoints.filter((e) => e.condition.cause), (e) => e.condition.cause);
  return new Map([...all].filter(([, members]) => members.length > 1).sort((a, b) => b[1].length - a[1].length).map(([cause, members]) => {
    const { message } = members[0].condition;
    return [cause, { members, message: members.every((e) => e.condition.message === message) ? message : cause }];
  }));
}

// gist cuts a message down to its cause, without the words before it and the advice after it.
// One that starts as "input: " does is a system's error, whose cause comes last.
export const gist = (message) => message.replace(/^(leg \d: )?(interface )?/, '').split(/^\w+: /.test(message) ? '; ' : /[;:] |, or /)[0];

// healthLine has the four domains and, unless it has been said above, the message that matters most.
export function healthLine({ status: { domains, problems }, condition: { message, level } }, said) {
  const others = problems.length - 1;
  return [
    level !== 'off' && h('span', { class: 'domains' }, DOMAINS.map((name) => {
      const { state, message: cause } = domains[name];
      const stateWords = words(state).toLowerCase();
      const source = name === 'synchronization' && domains.synchronization_source;
      return h('span', { class: `domain ${DOMAIN_LEVELS[state]}`, 'data-domain': name, title: [stateWords, cause, source].filter(Boolean).join(': ') },
        mark(DOMAIN_LEVELS[state]), words(name), h('span', { class: 'unseen' }, ` ${stateWords} `));
    })),
    message && h('span', { class: 'message', title: problems.map((p) => p.message).join('\n') || message },
      !said && message, others > 0 && h('span', { class: 'quiet' }, ` and ${others} more`)),
  ];
}
