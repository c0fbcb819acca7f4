// The two tables. Rows keep the node's order, so that nothing moves under a hand. Only those near
// the screen follow every figure, which keeps a thousand endpoints as light as twenty.

import { details } from './details.js';
import { $, render } from './dom.js';
import { row } from './row.js';
import { roles } from './rtcp.js';

const rows = new Map(); // by the endpoint's id

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    const entry = rows.get(target.dataset.id);
    if (!entry) continue;
    entry.near = isIntersecting;
    if (isIntersecting) draw(entry);
  }
}, { rootMargin: '300px' });

function draw(entry) {
  const { body, endpoint, open, near } = entry;
  const toggle = () => {
    entry.open = !open;
    draw(entry);
  };
  entry.drawn = essence(endpoint);
  body.className = endpoint.condition.level;
  render(body, row(endpoint, { open, near, toggle }), open && details(endpoint));
}

// essence is what has to be right in a row even while it is out of sight.
const essence = ({ condition, status }) => JSON.stringify([condition, status.domains, status.label]);

export function showTables(node, filter) {
  for (const [id, { body }] of rows) {
    if (node.endpoints.has(id)) continue;
    observer.unobserve(body);
    body.remove();
    rows.delete(id);
  }

  const tables = { receiver: $('#receivers'), sender: $('#senders') };
  const last = { receiver: tables.receiver.tHead, sender: tables.sender.tHead };
  const shown = { receiver: 0, sender: 0 };
  for (const [id, endpoint] of node.endpoints) {
    if (!rows.has(id)) rows.set(id, newRow(id));
    const entry = Object.assign(rows.get(id), { endpoint });
    const { body } = entry;
    if (last[endpoint.kind].nextSibling !== body) last[endpoint.kind].after(body);
    last[endpoint.kind] = body;

    const wanted = (!filter.level || endpoint.condition.level === filter.level) && (!filter.search || endpoint.matches(filter.search));
    // A row that changes its state stays for as long as it has the focus.
    const hidden = !wanted && !body.contains(document.activeElement);
    if (body.hidden !== hidden) body.hidden = hidden;
    if (!hidden) shown[endpoint.kind]++;
    if (entry.near || entry.drawn !== essence(endpoint)) draw(entry);
  }
  $('main').classList.toggle('without-tr02', ![...node.endpoints.values()].some(({ status }) => status.selection || roles(status).some(Boolean)));
  for (const kind in tables) tables[kind].hidden = shown[kind] === 0;
  $('#nothing').hidden = !node.status || shown.receiver + shown.sender > 0;
  render($('#nothing'), node.endpoints.size > 0 ? 'No sender or receiver matches.' : 'This node has no senders and no receivers.');
}

function newRow(id) {
  const body = document.createElement('tbody');
  body.dataset.id = id;
  observer.observe(body);
  return { body, open: false, near: false };
}

// moveFocus goes to the same button of the next row (1) or the previous one (-1), or from outside the rows to the first.
export function moveFocus(step) {
  const bodies = [...document.querySelectorAll('main tbody[data-id]:not([hidden])')];
  const from = document.activeElement.closest('tbody[data-id]');
  const to = bodies[bodies.indexOf(from) + step];
  if (!to) return;
  const buttons = (body) => [...body.rows[0].querySelectorAll('button')];
  buttons(to)[from ? Math.max(0, buttons(from).indexOf(document.activeElement)) : 0].focus();
}
