// The list of endpoints. Only the rows near the screen have figures, which keeps a thousand endpoints as light as twenty.

import { details } from './details.js';
import { $, h, mark, render } from './dom.js';
import { count, plural } from './format.js';
import { sections } from './order.js';
import { briefRow, row } from './row.js';
import { roles } from './rtcp.js';

export class List {
  #rows = new Map(); // by the endpoint's id
  #sections = new Map(); // by key
  #folded = new Set(); // the keys of sections
  #arranged = '';
  #element = $('#list');
  #observer;

  // onNear is called when a row that lacks its figures comes near the screen.
  constructor(onNear) {
    this.#observer = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) {
        const entry = this.#rows.get(target.dataset.id);
        if (!entry || entry.near === isIntersecting) continue;
        entry.near = isIntersecting;
        this.#draw(entry);
        if (isIntersecting && !entry.endpoint.figures) onNear();
      }
    }, { rootMargin: '300px' });
  }

  // near returns the rows that are on the screen or close to it, each with its endpoint and its element.
  near() {
    return [...this.#rows.values()].filter((entry) => entry.near);
  }

  show(node, view) {
    const arranged = JSON.stringify([node.cursor, view]);
    if (arranged !== this.#arranged) this.#arrange(node, view);
    this.#arranged = arranged;
    const near = this.near();
    for (const entry of near) this.#draw(entry);
    // The column stays once it has been needed, so that the rows do not shift as they scroll.
    if (near.some(({ endpoint: { figures } }) => figures && (figures.selection || roles(figures).some(Boolean)))) this.#element.classList.add('with-tr02');
  }

  // moveFocus goes to the same button of the next row (1) or the previous one (-1), or from outside the rows to the first.
  moveFocus(step) {
    const items = [...this.#element.querySelectorAll('ul:not([hidden]) > li')];
    const from = document.activeElement.closest('li[data-id]');
    const to = items[items.indexOf(from) + step];
    const same = from && [...from.querySelectorAll('.actions button')].indexOf(document.activeElement);
    if (to) (to.querySelectorAll('.actions button')[same] ?? $('.name button', to)).focus();
  }

  #arrange(node, view) {
    const focused = document.activeElement;
    // A row that changes its state stays for as long as it has the focus.
    const wanted = node.all().filter((e) => e.status.id === focused?.closest('li[data-id]')?.dataset.id
      || ((!view.level || e.condition.level === view.level) && (!view.search || e.matches(view.search))));
    const [rows, parts] = [new Map(), new Map()];
    for (const section of sections(wanted, view)) {
      const element = this.#sections.get(section.key) ?? document.createElement('section');
      parts.set(section.key, element);
      this.#drawSection(element, section);
      place($('ul', element), section.members.map((endpoint) => {
        const entry = this.#rows.get(endpoint.status.id) ?? this.#newRow(endpoint.status.id);
        const changed = entry.status !== endpoint.status || entry.source !== endpoint.source;
        rows.set(endpoint.status.id, Object.assign(entry, { endpoint, status: endpoint.status, source: endpoint.source, said: section.isCause }));
        if (changed && !entry.near) this.#draw(entry);
        return entry.element;
      }));
    }
    for (const [id, { element }] of this.#rows) if (!rows.has(id)) this.#observer.unobserve(element);
    [this.#rows, this.#sections] = [rows, parts];
    place(this.#element, [...parts.values()]);
    if (focused !== document.activeElement && this.#element.contains(focused)) focused.focus({ preventScroll: true });

    $('#nothing').hidden = !node.status || wanted.length > 0;
    render($('#nothing'), node.endpoints.size > 0 ? 'No sender or receiver matches.' : 'This node has no senders and no receivers.');
  }

  #drawSection(element, section) {
    const { key, title, members, worst, isCause } = section;
    const open = !this.#folded.has(key);
    const toggle = () => {
      if (!this.#folded.delete(key)) this.#folded.add(key);
      this.#drawSection(element, section);
    };
    if (!element.firstChild) element.append(document.createElement('h2'), document.createElement('ul'));
    const level = ['down', 'risk'][worst.condition.urgency];
    element.className = [level, isCause && 'cause'].filter(Boolean).join(' ');
    render(element.firstChild, h('button', { type: 'button', 'aria-expanded': String(open), onclick: toggle },
      level && mark(level), title, ' ', h('span', { class: 'quiet' }, isCause ? plural(members.length, 'stream') : count(members.length))));
    element.lastChild.hidden = !open;
  }

  #newRow(id) {
    const element = document.createElement('li');
    element.dataset.id = id;
    this.#observer.observe(element);
    return { element, open: false, near: false };
  }

  #draw(entry) {
    const { element, endpoint, open, near, said } = entry;
    const redraw = () => this.#draw(entry);
    const toggle = () => {
      entry.open = !open;
      redraw();
    };
    element.className = `${endpoint.kind} ${endpoint.condition.level}`;
    const whole = near || open || element.contains(document.activeElement);
    render(element, briefRow(endpoint, { open, toggle }), whole && row(endpoint, { said, redraw }), open && details(endpoint));
  }
}

// place makes children the only ones of parent, and moves as few as it easily can.
function place(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}
