// The node as the page knows it: its last status, each endpoint's history, and what has changed.

import { condition } from './condition.js';
import { History } from './history.js';
import { hasWords, isID } from './search.js';

const MAX_EVENTS = 200;
// A salvo, or a switch that fails, changes hundreds of endpoints at once.
const MAX_EVENTS_AT_ONCE = 12;

class Endpoint {
  history = new History();

  constructor(node, kind) {
    this.node = node;
    this.kind = kind;
  }

  update(status) {
    this.status = status;
    this.history.add(status, this.node.status.uptime_seconds);
    this.recent = this.history.recent();
    this.condition = condition(status, this.recent);
  }

  // matches says whether a search finds it by its name, a leg's address, or its id.
  matches(search) {
    const { id, label, format, media_type: mediaType = '', legs } = this.status;
    return hasWords(`${label} ${format} ${mediaType}`, search) || legs.some((leg) => leg.destination.includes(search.trim())) || isID(search, id);
  }
}

export class Node {
  status = null;
  // endpoints holds the receivers and then the senders, by id, each in the node's own order.
  endpoints = new Map();
  // lost is the reason why the status is out of date, and heard the time when it last was not.
  lost = null;
  heard = null;
  events = []; // the newest first

  update(status) {
    const before = this.status;
    if (this.lost && before) this.#note('ok', 'The node answers again');
    if (status.uptime_seconds < before?.uptime_seconds) this.#note('risk', 'The node has restarted');
    if (before && status.discovery.state !== before.discovery.state) {
      this.#note(status.discovery.state === 'registered' ? 'ok' : 'risk', `Registry: ${status.discovery.message}`);
    }
    Object.assign(this, { status, lost: null, heard: new Date() });

    const known = this.endpoints;
    const changed = [];
    this.endpoints = new Map();
    for (const kind of ['receiver', 'sender']) {
      for (const next of status[`${kind}s`]) {
        const endpoint = known.get(next.id) ?? new Endpoint(this, kind);
        const was = endpoint.condition;
        const switches = endpoint.status?.selection?.switches;
        endpoint.update(next);
        this.endpoints.set(next.id, endpoint);
        const { level, word, reason } = endpoint.condition;
        const name = `${next.label} (${kind})`;
        if (was && (was.word !== word || was.reason !== reason)) changed.push([level, `${name}: ${word.toLowerCase()}${reason && `, ${reason}`}`]);
        if (next.selection?.switches > switches && next.selection.leg) changed.push(['ok', `${name}: switched to leg ${next.selection.leg}`]);
      }
    }
    if (changed.length > MAX_EVENTS_AT_ONCE) this.#note('risk', `and ${changed.length - MAX_EVENTS_AT_ONCE} more changes`);
    for (const [level, text] of changed.slice(0, MAX_EVENTS_AT_ONCE).reverse()) this.#note(level, text);
  }

  lose(error) {
    if (!this.lost && this.status) this.#note('down', `Lost the node: ${error.message}`);
    this.lost = error;
  }

  #note(level, text) {
    this.events.unshift({ time: new Date(), level, text });
    this.events.length = Math.min(this.events.length, MAX_EVENTS);
  }
}
