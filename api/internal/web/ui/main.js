// Polls the node, and draws what it says.

import { LEVELS } from './condition.js';
import { askForToken } from './dialog.js';
import { $, render } from './dom.js';
import { getJSON, token } from './http.js';
import { Node } from './model.js';
import { showSummary } from './summary.js';
import { moveFocus, showTables } from './table.js';

const POLL_MS = 1000;

const node = new Node();
// The filters live in the address, so that a wall can be given a bookmark.
const filter = { level: '', search: '' };
// refusedToken is the one that the page last asked to replace: it asks once for each.
let refusedToken = null;
let readingEvents = false;

function show() {
  if (!node.status && !node.lost) return;
  showSummary(node, filter, setFilter);
  showTables(node, filter);
}

function setFilter(change) {
  const query = new URLSearchParams(Object.entries(Object.assign(filter, change)).filter(([, value]) => value)).toString();
  history.replaceState(null, '', query ? `#${query}` : location.pathname);
  show();
}

function readFilter() {
  const query = new URLSearchParams(location.hash.slice(1));
  filter.level = Object.hasOwn(LEVELS, query.get('level')) ? query.get('level') : '';
  filter.search = $('#search').value = query.get('search') ?? '';
  show();
}

// readEvents runs beside the poll, so that a slow answer to it never leaves an old state on the screen.
async function readEvents() {
  if (readingEvents) return;
  readingEvents = true;
  await node.events.read();
  readingEvents = false;
  render($('#events'), node.events.view(node.status));
}

async function poll() {
  const started = performance.now();
  const sent = token.value;
  try {
    const status = await getJSON('api/v1/status');
    // The page belongs to the binary, and a wall outlives an upgrade.
    if (node.status && status.version !== node.status.version) location.reload();
    node.update(status);
    readEvents();
  } catch (error) {
    node.lost = error;
    if (error.wantsToken && sent === token.value && sent !== refusedToken) {
      refusedToken = sent;
      askForToken(sent ? error.message : '');
    }
  }
  setTimeout(poll, Math.max(POLL_MS / 2, POLL_MS - (performance.now() - started)));
  show();
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || $('dialog[open]')) return;
  const searching = event.target === $('#search');
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === '/' && !searching) $('#search').select();
  else if (step && (searching || event.target.closest('main'))) moveFocus(step);
  else return;
  event.preventDefault();
}

$('#search').oninput = (event) => setFilter({ search: event.target.value });
$('#token-open').onclick = () => askForToken();
document.onkeydown = onKey;
window.onhashchange = readFilter;
readFilter();
poll();
