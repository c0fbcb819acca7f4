// The node as the page knows it: its last status, each endpoint's history, and its events.

import { condition } from './condition.js';
import { Events } from './events.js';
import { History } from './history.js';
import { hasWords, isID } from './search.js';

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
    this.condition = condition(status);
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
  events = new Events();

  update(status) {
    if (this.lost || status.uptime_seconds < this.status?.uptime_seconds) this.events.forget();
    Object.assign(this, { status, lost: null, heard: new Date() });

    const known = this.endpoints;
    this.endpoints = new Map();
    for (const kind of ['receiver', 'sender']) {
      for (const next of status[`${kind}s`]) {
        const endpoint = known.get(next.id) ?? new Endpoint(this, kind);
        endpoint.update(next);
        this.endpoints.set(next.id, endpoint);
      }
    }
  }
}
