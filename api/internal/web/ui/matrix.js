// The crosspoint matrix: a column for each sender and a row for each receiver. It draws only the cells in view.

import { baseURL } from './directory.js';
import { $, h, mark, render } from './dom.js';
import { companions, misfit, sameFormat } from './fit.js';
import { Plant } from './plant.js';
import { Salvo } from './salvo.js';
import { hasWords, isID } from './search.js';

// What each state of a crosspoint shows, and says.
const STATES = {
  free: ['', 'not routed'],
  routed: ['●', 'routed'],
  preset: ['✓', 'to be routed'],
  leaving: ['✕', 'to be disconnected'],
  scheduled: ['◷', 'scheduled'],
  unfit: ['≠', 'does not fit'],
  barred: ['', 'does not fit'],
};

const clamp = (value, length) => Math.max(0, Math.min(value, length - 1));

export class Matrix {
  #plant;
  #salvo;
  #node;
  #box = $('#grid');
  #shown = false;
  // rows and columns are the receivers and senders that the searches leave. The cursor holds the ids of one of each.
  #rows = [];
  #columns = [];
  #cursor = {};
  #scheduled = new Map();

  // onTaken is called when receivers have been changed.
  constructor(node, onTaken) {
    this.#node = node;
    this.#plant = new Plant(node, () => this.#update());
    this.#salvo = new Salvo(node, (taken) => {
      this.#update();
      if (!taken) return;
      this.#plant.hurry();
      onTaken();
    });
    $('#find-sender').oninput = $('#find-receiver').oninput = () => this.#update();
    $('#other').onsubmit = (event) => this.#addSource(event);
    this.#box.onscroll = () => this.#draw();
    this.#box.onkeydown = (event) => this.#onKey(event);
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(this.#box);
  }

  // show is called after each poll. Other nodes are read only while the matrix is in view.
  show(shown) {
    this.#shown = shown && Boolean(this.#node.status);
    if (this.#shown && !document.hidden && !this.#node.lost) this.#plant.refresh();
    this.#update();
  }

  #addSource(event) {
    event.preventDefault();
    const input = event.target.elements.address;
    try {
      this.#plant.add(baseURL(input.value.trim()));
      input.value = '';
    } catch (error) {
      render($('#salvo .error'), error.message);
    }
  }

  #update() {
    if (!this.#shown) return;
    const find = (targets, search) => targets.filter((t) => hasWords(`${t.label} ${t.node} ${t.groupName ?? ''} ${t.format} ${t.words ?? ''}`, search) || isID(search, t.id));
    this.#rows = find(this.#plant.receivers, $('#find-receiver').value);
    this.#columns = find(this.#plant.senders, $('#find-sender').value);
    this.#box.style.setProperty('--rows', this.#rows.length);
    this.#scheduled = this.#salvo.scheduled();
    this.#salvo.show(this.#plant.senders);
    render($('#matrix .sources'), this.#plant.lines.map((line) => h('li', {}, line)));
    this.#draw();
  }

  // layout measures the heads and the cells, which the style sheet sizes, and counts the whole cells that fit.
  #layout() {
    const [corner, cell] = [$('.corner', this.#box), $('.unit', this.#box)].map((element) => element.getBoundingClientRect());
    const fit = (room, size) => Math.max(1, Math.floor(room / size));
    return { size: cell.width, rows: fit(this.#box.clientHeight - corner.height, cell.width), columns: fit(this.#box.clientWidth - corner.width, cell.width) };
  }

  #place() {
    const index = (targets, id) => Math.max(0, targets.findIndex((target) => target.id === id));
    return { row: index(this.#rows, this.#cursor.receiver), column: index(this.#columns, this.#cursor.sender) };
  }

  // The table stands still while a larger box scrolls behind it, a whole cell at a time.
  #draw() {
    if (!this.#shown) return;
    const { size, rows, columns } = this.#layout();
    const { clientWidth: width, clientHeight: height } = this.#box;
    const beyond = (all, fitting) => Math.max(0, all.length - fitting) * size;
    Object.assign($('.extent', this.#box).style, { width: `${width + beyond(this.#columns, columns)}px`, height: `${height + beyond(this.#rows, rows)}px` });
    Object.assign($('.window', this.#box).style, { width: `${width}px`, height: `${height}px` });
    const [top, left] = [this.#box.scrollTop, this.#box.scrollLeft].map((offset) => Math.round(offset / size));
    const [receivers, senders] = [this.#rows.slice(top, top + rows + 1), this.#columns.slice(left, left + columns + 1)];
    const { row, column } = this.#place();
    const [atReceiver, atSender] = [this.#rows[row], this.#columns[column]];
    const classes = (all, i, at) => [all[i] === at && 'at', i > 0 && ruled(all, i) && 'first'].filter(Boolean).join(' ');
    const columnClasses = senders.map((_, j) => classes(this.#columns, left + j, atSender));

    render($('thead tr', this.#box), h('td', { role: 'columnheader' }),
      senders.map((sender, j) => h('th', { role: 'columnheader', class: columnClasses[j], 'aria-colindex': left + j + 2, title: sender.label },
        head(sender, sender.words))));
    render($('tbody', this.#box), receivers.map((receiver, i) => h('tr', { role: 'row', class: classes(this.#rows, top + i, atReceiver), 'aria-rowindex': top + i + 2 },
      h('th', { role: 'rowheader', title: receiver.label }, head(receiver, this.#routeWords(receiver))),
      senders.map((sender, j) => {
        const { state, text } = this.#crosspoint(sender, receiver);
        return h('td', {
          role: 'gridcell', id: sender === atSender && receiver === atReceiver && 'cursor', class: `${state} ${columnClasses[j]} ${state === 'routed' ? receiver.level : ''}`,
          'aria-colindex': left + j + 2, 'aria-label': text, title: text, onclick: () => this.#choose(sender, receiver),
        }, STATES[state][0]);
      }))));
    Object.assign(this.#box, { ariaRowCount: this.#rows.length + 1, ariaColCount: this.#columns.length + 1 });
    render($('#crosspoint'), atSender && atReceiver ? this.#crosspoint(atSender, atReceiver).text : 'No senders, or no receivers, to show.');
  }

  #routeWords(receiver) {
    if (!receiver.enabled) return receiver.format;
    return `from ${this.#plant.senders.find((sender) => sender.id === receiver.senderID)?.label ?? receiver.source ?? 'elsewhere'}`;
  }

  #crosspoint(sender, receiver) {
    const preset = this.#salvo.presets.get(receiver.id);
    const routed = receiver.enabled && receiver.senderID === sender.id;
    const unfit = misfit(sender, receiver);
    const state = preset?.sender?.id === sender.id ? 'preset'
      : routed ? (preset ? 'leaving' : 'routed')
        : this.#scheduled.get(receiver.id)?.senderID === sender.id ? 'scheduled'
          : !sameFormat(sender, receiver) ? 'barred' : unfit ? 'unfit' : 'free';
    const health = state === 'routed' && { down: ', but down', risk: ', but degraded' }[receiver.level];
    return { state, text: `${sender.label} → ${receiver.label}: ${STATES[state][1]}${health || ''}${unfit && `; ${unfit}`}` };
  }

  // choose presets a crosspoint, or takes its preset back. On a route that stands, it presets a disconnection.
  #choose(sender, receiver) {
    this.#cursor = { sender: sender.id, receiver: receiver.id };
    const { state } = this.#crosspoint(sender, receiver);
    const { presets } = this.#salvo;
    // What came with an earlier choice for this receiver goes with it.
    if (state !== 'barred') for (const [id, { leader }] of presets) if (id === receiver.id || leader === receiver.id) presets.delete(id);
    if (!['barred', 'preset', 'leaving'].includes(state)) {
      for (const [from, to] of [[sender, receiver], ...($('#follow').checked ? companions(sender, receiver, this.#plant) : [])]) {
        const routed = to.enabled && to.senderID === from.id;
        if (routed === (state === 'routed')) presets.set(to.id, { sender: routed ? null : from, receiver: to, leader: receiver.id });
        else if (routed) presets.delete(to.id); // It is as it should be.
      }
    }
    this.#update();
  }

  #onKey(event) {
    const { size, rows, columns } = this.#layout();
    const { row, column } = this.#place();
    if (!this.#rows[row] || !this.#columns[column] || event.altKey) return;
    const all = Number.MAX_SAFE_INTEGER;
    const move = {
      ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1], PageUp: [-rows, 0], PageDown: [rows, 0],
      Home: [event.ctrlKey ? -all : 0, -all], End: [event.ctrlKey ? all : 0, all],
    }[event.key];
    if (move) {
      const to = [clamp(row + move[0], this.#rows.length), clamp(column + move[1], this.#columns.length)];
      this.#cursor = { receiver: this.#rows[to[0]].id, sender: this.#columns[to[1]].id };
      const reveal = (offset, index, fitting) => size * Math.max(index - fitting + 1, Math.min(Math.round(offset / size), index));
      this.#box.scrollTo(reveal(this.#box.scrollLeft, to[1], columns), reveal(this.#box.scrollTop, to[0], rows));
      this.#draw();
    } else if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) $('#salvo').requestSubmit();
    else if (event.key === 'Enter' || event.key === ' ') this.#choose(this.#columns[column], this.#rows[row]);
    else return;
    event.preventDefault();
  }
}

// ruled says whether a line stands before a row or a column: between nodes, and around a group of several.
function ruled(all, i) {
  const together = (j) => Boolean(all[j]?.group) && all[j].group === all[j + 1]?.group;
  return all[i - 1].node !== all[i].node || (!together(i - 1) && (together(i) || together(i - 2)));
}

// head names a sender or a receiver. The health of another node's is not known, only whether it is on.
const head = ({ label, node, own, level, enabled }, detail) => h('div', {},
  h('div', {}, mark(level ?? (enabled ? 'ok none' : 'off')), label),
  h('small', {}, [!own && node, detail].filter(Boolean).join(' · ')));
