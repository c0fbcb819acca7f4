// All the senders and receivers that the matrix offers: this node's, the registry's or the peers', and SAP's.

import { ownTarget } from './connection.js';
import { announcedSenders, resourcesAt, withoutEchoes } from './directory.js';
import { plural } from './format.js';
import { HOME, getJSON } from './http.js';
import { compareText } from './order.js';

// Others are read again after this long, and a slow one rests for up to SLOW_REST_MS.
const REFRESH_MS = 3000;
const SLOW_REST_MS = 5000;
const FORMATS = ['video', 'audio', 'data', 'mux'];
const OWN = 'This node';

export class Plant {
  senders = [];
  receivers = [];
  #node;
  #onChange;
  // Each source has its last senders and receivers, a line about it, and when it is due to be read.
  #sources = new Map();
  #peers = { due: 0, bases: [] };
  #typed = new Set();
  #cursor;
  #shape;

  constructor(node, onChange) {
    [this.#node, this.#onChange] = [node, onChange];
  }

  // lines say where all this comes from.
  get lines() {
    return [this.#peers.line, ...[...this.#sources.values()].map((source) => source.line)].filter(Boolean);
  }

  // add reads another node or registry too.
  add(base) {
    this.#typed.add(base);
    this.refresh();
  }

  // hurry has the others read again at the next refresh.
  hurry() {
    for (const [name, source] of this.#sources) if (name !== OWN && source.due !== Infinity) source.due = 0;
  }

  // refresh follows this node, and starts the reads that are due.
  refresh() {
    if (this.#cursor !== this.#node.cursor) {
      this.#cursor = this.#node.cursor;
      const shape = JSON.stringify(this.#node.all().map(({ status: s }) => [s.id, s.label, s.group_hint, s.kind === 'sender' && [s.media_type, s.media]]));
      if (shape !== this.#shape && this.#sources.has(OWN)) this.#sources.get(OWN).due = 0;
      this.#shape = shape;
      this.#merge();
    }
    this.#whenDue(this.#peers, 10 * REFRESH_MS, async () => {
      const { registries, nodes } = await getJSON('api/v1/peers');
      return { bases: registries.length > 0 ? registries : nodes, line: '' };
    });
    const bases = new Set([...this.#peers.bases, ...this.#typed]);
    for (const name of this.#sources.keys()) if (![OWN, 'SAP'].includes(name) && !bases.has(name)) this.#sources.delete(name);
    this.#read(OWN, 10 * REFRESH_MS, () => resourcesAt(HOME.replace(/\/$/, '')));
    for (const base of bases) this.#read(base, REFRESH_MS, () => resourcesAt(base));
    this.#read('SAP', REFRESH_MS, async () => ({ senders: await announcedSenders(), receivers: [] }));
  }

  #read(name, period, read) {
    if (!this.#sources.has(name)) this.#sources.set(name, { due: 0, senders: [], receivers: [], line: `${name}: reading…` });
    this.#whenDue(this.#sources.get(name), period, async () => {
      const { nodeID, senders, receivers } = await read();
      if (name !== OWN && nodeID === this.#node.status.id) return { line: '', due: Infinity }; // mDNS finds this node too.
      const counts = [plural(senders.length, 'sender'), name !== 'SAP' && plural(receivers.length, 'receiver')];
      return { senders, receivers, line: `${name}: ${counts.filter(Boolean).join(', ')}` };
    });
  }

  // A source that fails loses its endpoints, since their routes are no longer known.
  async #whenDue(source, period, read) {
    const started = performance.now();
    if (source.reading || started < source.due) return;
    Object.assign(source, { reading: true, due: started + period });
    const result = await read().catch((error) => ({ senders: [], receivers: [], line: error.message, due: started + REFRESH_MS }));
    const ended = performance.now();
    if (source.due) source.due = Math.max(source.due, ended + Math.min(4 * (ended - started), SLOW_REST_MS));
    Object.assign(source, result, { reading: false });
    this.#merge();
    this.#onChange();
  }

  #merge() {
    const gather = (kind) => {
      const all = new Map();
      for (const source of this.#sources.values()) for (const target of source[kind]) if (!all.has(target.id)) all.set(target.id, target);
      return [...all.values()];
    };
    const senders = withoutEchoes(gather('senders'));
    this.senders = sort(senders.map((target) => this.#live(target, senders)));
    this.receivers = sort(gather('receivers').map((target) => this.#live(target, senders)));
  }

  // live gives one of this node's endpoints its present state, which is newer than what IS-04 said.
  #live(target, senders) {
    const endpoint = this.#node.endpoints.get(target.id);
    if (!endpoint) return target;
    const { kind, status, condition, sender, source } = endpoint;
    const announced = () => senders.find((s) => s.announced && status.destinations.includes(s.destination));
    // A sender of this node that the receiver names, but does not hear, is not its source.
    const named = this.#node.endpoints.has(status.peer_id) ? undefined : status.peer_id;
    return {
      ...target, ...ownTarget(kind, status), own: true, node: OWN, level: condition.level, source,
      senderID: kind === 'receiver' && status.enabled ? sender?.status.id ?? named ?? announced()?.id : undefined,
    };
  }
}

// sort keeps the members of a node, and of a group, together.
const sort = (targets) => targets.sort((a, b) => Boolean(b.own) - Boolean(a.own) || Boolean(a.announced) - Boolean(b.announced) || compareText(a.node, b.node)
  || compareText(a.groupName ?? a.label, b.groupName ?? b.label) || FORMATS.indexOf(a.format) - FORMATS.indexOf(b.format) || compareText(a.label, b.label));
