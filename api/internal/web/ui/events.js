// The node's own recent events.

import { HEALTH_LEVELS, problemLevel } from './condition.js';
import { h, mark } from './dom.js';
import { clock, localDate } from './format.js';
import { getJSON } from './http.js';

const MAX_SHOWN = 200;

function level({ type, health, problem }) {
  if (type === 'problem_raised') return problemLevel(problem);
  return HEALTH_LEVELS[health] ?? { problem_cleared: 'ok', failed: 'down' }[type] ?? 'off';
}

export class Events {
  #list = []; // the newest first
  #since = '';
  #error = null;

  // forget has the next read start over, since the node that answers may be another process.
  forget() {
    this.#since = '';
  }

  // read fetches what is new. A token that may read the status may yet be refused this.
  async read() {
    const since = this.#since;
    try {
      const fresh = await getJSON(`api/v1/events?since=${since}`);
      if (since !== this.#since) return; // It was forgotten meanwhile.
      this.#list = [...fresh.reverse(), ...(since ? this.#list : [])].slice(0, MAX_SHOWN);
      this.#since = this.#list[0]?.time ?? '';
      this.#error = null;
    } catch (error) {
      this.#error = error;
    }
  }

  view(status) {
    return [
      this.#error && h('li', { class: 'quiet' }, `Cannot read them: ${this.#error.message}`),
      this.#list.map((event) => h('li', {},
        h('time', {}, clock(localDate(event.time, status))), ' ', mark(level(event)),
        event.kind && `${event.label} (${event.kind}): `, event.type === 'problem_cleared' && 'cleared: ', event.message)),
    ];
  }
}
