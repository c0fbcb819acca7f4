// The crosspoints that wait to be taken together, and those that have been scheduled.

import * as connection from './connection.js';
import { askForToken, notify } from './dialog.js';
import { $, h, mark, render } from './dom.js';
import { misfit } from './fit.js';
import { clock, localDate, plural, taiSeconds } from './format.js';

// A time of day that passed less than this long ago is a mistake, and not meant for tomorrow.
const JUST_PASSED_MS = 3600_000;

// nextTime returns the first moment after now that has a time of day such as 14:30:00.
export function nextTime(timeOfDay, now) {
  const [hours, minutes, seconds = 0] = timeOfDay.split(':').map(Number);
  if (minutes === undefined) throw new Error('Give the time of the salvo');
  const days = [-1, 0, 1].map((day) => new Date(now.getFullYear(), now.getMonth(), now.getDate() + day, hours, minutes, seconds));
  const last = days.findLast((then) => then <= now);
  if (now - last < JUST_PASSED_MS) throw new Error(`${clock(last)} has passed: the node's clock says ${clock(now)}`);
  return days.find((then) => then > now);
}

export class Salvo {
  // presets holds a sender and a receiver by the receiver's id. The sender is null to disconnect it.
  // leader is the id of the receiver whose crosspoint was chosen: its own, or that of the video which it follows.
  presets = new Map();
  #elsewhere = new Map(); // what this page has scheduled on other nodes, by the receiver's id
  #form = $('#salvo');
  #node;
  #onChange;

  // onChange is called with true once receivers have been changed.
  constructor(node, onChange) {
    [this.#node, this.#onChange] = [node, onChange];
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#attempt(() => this.#take());
    };
    this.#form.elements.time.oninput = () => { this.#form.elements.when.value = 'later'; };
    this.#form.oninput = () => onChange();
    $('.clear', this.#form).onclick = () => {
      this.presets.clear();
      render($('.error', this.#form));
      onChange();
    };
  }

  // scheduled returns the pending activations by the receiver's id: every one of this node, whoever asked for it.
  scheduled() {
    const now = taiSeconds(this.#node.status.time);
    for (const [id, { time }] of this.#elsewhere) if (taiSeconds(time) < now) this.#elsewhere.delete(id);
    const own = this.#node.all('receiver').filter(({ status }) => status.scheduled).map(({ status }) => (
      [status.id, { receiver: connection.ownTarget('receiver', status), senderID: status.scheduled_peer_id, time: status.scheduled }]));
    return new Map([...own, ...this.#elsewhere]);
  }

  show(senders) {
    const route = (from, receiver) => [h('b', {}, from), ' → ', h('b', {}, receiver.label)];
    const drop = (name, receiver, action) => h('button', { type: 'button', 'aria-label': `${name} ${receiver.label}`, onclick: action }, name);
    const present = new Map(senders.map((sender) => [sender.id, sender]));
    render($('#presets'), [...this.presets].map(([id, { sender: chosen, receiver }]) => {
      const sender = present.get(chosen?.id) ?? chosen;
      const unfit = sender && misfit(sender, receiver);
      const remove = () => this.presets.delete(id) && this.#onChange();
      return h('li', {},
        h('div', {}, sender ? route(sender.label, receiver) : ['Disconnect ', h('b', {}, receiver.label)],
          unfit && h('small', {}, mark('risk'), `Does not fit: ${unfit}`), sender?.enabled === false && h('small', {}, 'The sender is off, and is started at once')),
        drop('Remove', receiver, remove));
    }), this.presets.size === 0 && h('li', { class: 'quiet' }, 'Choose crosspoints, then take them together.'));
    render($('.primary', this.#form), this.#later ? 'Schedule' : 'Take', this.presets.size > 0 && ` ${this.presets.size}`);

    const scheduled = [...this.scheduled().values()];
    $('#scheduled').hidden = scheduled.length === 0;
    render($('#scheduled ul'), scheduled.map(({ receiver, senderID, time }) => h('li', {},
      h('div', {}, route(present.get(senderID)?.label ?? 'A change', receiver), h('small', {}, `at ${clock(localDate(time, this.#node.status))}`)),
      drop('Cancel', receiver, () => this.#attempt(() => this.#cancel(receiver))))));
  }

  get #later() {
    return this.#form.elements.when.value === 'later';
  }

  async #attempt(action) {
    if (this.#form.ariaBusy === 'true') return;
    this.#form.ariaBusy = true;
    render($('.error', this.#form));
    try {
      notify(await action());
    } catch (error) {
      render($('.error', this.#form), error.message);
      if (error.wantsToken) askForToken(error.message);
    }
    this.#form.ariaBusy = false;
    this.#onChange(true);
  }

  async #take() {
    const routes = [...this.presets.values()];
    if (routes.length === 0) throw new Error('Choose a crosspoint first');
    const time = this.#later ? this.#time() : undefined;
    const refusals = await connection.salvo(routes, time);
    for (const route of routes.filter((r) => !refusals.has(r))) {
      const { sender, receiver } = route;
      if (this.presets.get(receiver.id) === route) this.presets.delete(receiver.id);
      if (time && !receiver.own) this.#elsewhere.set(receiver.id, { receiver, senderID: sender?.id, time });
    }
    const done = `${time ? 'Scheduled' : 'Took'} ${plural(routes.length - refusals.size, 'route')}`;
    if (refusals.size === 0) return done;
    const causes = [...refusals].map(([{ receiver }, error]) => `${receiver.label}: ${error.message}`);
    throw Object.assign(new Error(`${done} of ${routes.length}. ${causes.join('. ')}`), { wantsToken: [...refusals.values()].some((error) => error.wantsToken) });
  }

  // time returns the TAI of the next such time of day, in the browser's zone but by the node's clock.
  #time() {
    const { status, lost } = this.#node;
    if (lost) throw lost; // Its clock has stood still, and a time that has passed means at once.
    return `${nextTime(this.#form.elements.time.value, localDate(status.time, status)) / 1000 + status.tai_offset_seconds}:0`;
  }

  async #cancel(receiver) {
    await connection.cancel(receiver);
    this.#elsewhere.delete(receiver.id);
    return `Cancelled the change of ${receiver.label}`;
  }
}
