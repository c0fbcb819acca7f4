// The node as the page knows it: every endpoint's summary, and the figures of those on the screen.

import { condition } from './condition.js';
import { Events } from './events.js';
import { History } from './history.js';
import { formatWords } from './media.js';
import { hasWords, isID } from './search.js';

const MAX_WATCHED = 200;

class Endpoint {
  // figures is its whole status, and recent its rates. Both are null unless it is watched.
  figures = null;
  recent = null;
  history = new History();

  constructor(node) {
    this.node = node;
  }

  update(status) {
    Object.assign(this, { status, kind: status.kind, group: status.group_hint?.split(':')[0] ?? status.label, condition: condition(status) });
  }

  follow(figures, samples) {
    for (const sample of samples) this.history.add(sample);
    Object.assign(this, { figures, recent: this.history.recent() });
  }

  forget() {
    if (this.figures) Object.assign(this, { figures: null, recent: null, history: new History() });
  }

  // sender is the one of this node that a receiver hears. A controller need not name it, and may leave a wrong name.
  get sender() {
    const { kind, enabled, peer_id: id, destinations } = this.status;
    const named = this.node.endpoints.get(id);
    if (kind !== 'receiver' || !enabled || (id && !named)) return undefined;
    if (named?.status.destinations.some((to) => destinations.includes(to))) return named;
    return destinations.map((to) => this.node.sendersByDestination.get(to)).find(Boolean);
  }

  // source names where its media comes from, and is empty for a receiver that is off.
  get source() {
    const { kind, enabled, source, destinations } = this.status;
    return kind === 'sender' || enabled ? this.sender?.status.label ?? source ?? destinations[0] ?? '' : '';
  }

  // matches says whether a search finds it by a name, its format, a leg's address, or its id.
  matches(search) {
    const { id, label, kind, format, media_type: mediaType = '', group_hint: group = '', destinations } = this.status;
    return hasWords([label, kind, format, mediaType, formatWords(this.status), group, this.source].join(' '), search)
      || destinations.some((to) => to.includes(search.trim())) || isID(search, id);
  }
}

export class Node {
  status = null;
  // endpoints holds the receivers and then the senders, by id, each in the node's own order.
  endpoints = new Map();
  sendersByDestination = new Map();
  groups = new Map(); // by name
  // cursor changes whenever an endpoint's summary does.
  cursor = '';
  // lost is the reason why all this is out of date, and heard the time when it last was not.
  lost = null;
  heard = null;
  events = new Events();

  // query asks for what has changed, and for the figures of some endpoints.
  query(watched) {
    const entry = ({ status, figures, history }) => (figures ? `${status.id}@${history.samples.at(-1)?.uptime_seconds ?? 0}` : status.id);
    return `since=${this.cursor}&watch=${watched.slice(0, MAX_WATCHED).map(entry).join()}`;
  }

  // update takes the answer to a query for those watched.
  update({ node: status, cursor, whole, endpoints, figures }, watched) {
    if (this.lost || status.uptime_seconds < this.status?.uptime_seconds) this.events.forget();
    Object.assign(this, { status, cursor, lost: null, heard: new Date() });

    const known = this.endpoints;
    const kept = new Set(whole ? [] : watched);
    for (const endpoint of known.values()) if (!kept.has(endpoint)) endpoint.forget();
    if (whole) this.endpoints = new Map();
    for (const summary of endpoints) {
      const endpoint = known.get(summary.id) ?? new Endpoint(this);
      endpoint.update(summary);
      this.endpoints.set(summary.id, endpoint);
    }
    for (const { sender, receiver, samples } of figures) this.endpoints.get((sender ?? receiver).id)?.follow(sender ?? receiver, samples);
    if (whole || endpoints.length > 0) {
      this.groups = Map.groupBy(this.all(), (endpoint) => endpoint.group);
      const sending = this.all('sender').filter((sender) => sender.status.enabled);
      this.sendersByDestination = new Map(sending.flatMap((sender) => sender.status.destinations.map((to) => [to, sender])));
    }
  }

  all(kind) {
    return [...this.endpoints.values()].filter((endpoint) => !kind || endpoint.kind === kind);
  }
}
