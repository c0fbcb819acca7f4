// Polls the node, and draws what it says.

import { LEVELS } from './condition.js';
import { askForToken } from './dialog.js';
import { $, render } from './dom.js';
import { getJSON, token } from './http.js';
import { List } from './list.js';
import { listening } from './listen.js';
import { Matrix } from './matrix.js';
import { Node } from './model.js';
import { GROUPINGS, SORTINGS } from './order.js';
import { showSummary } from './summary.js';
import { showThumbnails } from './thumbnails.js';

const POLL_MS = 1000;
// SOON_MS is the least time between two polls, as when rows scroll into view.
const SOON_MS = 100;

// The view lives in the address, so that a wall can be given a bookmark. These are the values of each key, the default first.
const CHOICES = { view: ['list', 'matrix'], level: ['', ...Object.keys(LEVELS)], group: Object.keys(GROUPINGS), sort: Object.keys(SORTINGS) };
const view = {};

const node = new Node();
const list = new List(pollSoon);
const matrix = new Matrix(node, pollSoon);
// refusedToken is the one that the page last asked to replace: it asks once for each.
let refusedToken = null;
let readingEvents = false;
// wake ends the wait for the next poll, and hurried says that there is to be none.
let wake = () => {};
let hurried = false;

function show() {
  for (const part of document.querySelectorAll('[data-view]')) part.hidden = part.dataset.view !== view.view;
  for (const tab of $('#views').children) tab.ariaPressed = tab.value === view.view;
  $('#listening').hidden = !listening.endpoint;
  render($('#listening'), `Stop listening to ${listening.endpoint?.status.label}`);
  if (!node.status && !node.lost) return;
  showSummary(node, view, setView);
  matrix.show(view.view === 'matrix');
  if (view.view !== 'list') return;
  list.show(node, view);
  showPictures();
}

function showPictures() {
  if (!node.lost) showThumbnails(() => list.near());
}

function setView(change) {
  const given = Object.entries(Object.assign(view, change)).filter(([key, value]) => value !== (CHOICES[key]?.[0] ?? ''));
  history.replaceState(null, '', given.length > 0 ? `#${new URLSearchParams(given)}` : location.pathname);
  show();
}

function readView() {
  const query = new URLSearchParams(location.hash.slice(1));
  for (const [key, values] of Object.entries(CHOICES)) view[key] = values.includes(query.get(key)) ? query.get(key) : values[0];
  view.search = query.get('search') ?? '';
  for (const key of ['search', 'group', 'sort']) $(`#${key}`).value = view[key];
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
  const sent = token.value;
  const watched = document.hidden ? [] : list.near().map((row) => row.endpoint);
  try {
    const overview = await getJSON(`api/v1/overview?${node.query(watched)}`);
    // The page belongs to the binary, and a wall outlives an upgrade.
    if (node.status && overview.node.version !== node.status.version) location.reload();
    node.update(overview, watched);
    readEvents();
  } catch (error) {
    node.lost = error;
    if (error.wantsToken && sent === token.value && sent !== refusedToken) {
      refusedToken = sent;
      askForToken(sent ? error.message : '');
    }
  }
}

function pollSoon() {
  hurried = true;
  wake();
}

async function run() {
  for (;;) {
    const started = performance.now();
    hurried = false;
    await poll();
    // A fault in drawing must not end the polls.
    queueMicrotask(show);
    await new Promise((resolve) => { setTimeout(resolve, SOON_MS); });
    if (!hurried) await new Promise((resolve) => { setTimeout(wake = resolve, POLL_MS - (performance.now() - started)); });
  }
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || $('dialog[open]')) return;
  const search = $(view.view === 'list' ? '#search' : '#find-sender');
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === '/' && !event.target.matches('input')) search.select();
  else if (step && event.target.matches('#search, #list button')) list.moveFocus(step);
  else return;
  event.preventDefault();
}

for (const key of ['search', 'group', 'sort']) $(`#${key}`).oninput = (event) => setView({ [key]: event.target.value });
for (const tab of $('#views').children) tab.onclick = () => setView({ view: tab.value });
$('#token-open').onclick = () => askForToken();
$('#listening').onclick = () => listening.stop();
listening.onChange = show;
document.onkeydown = onKey;
document.onscrollend = showPictures;
document.onvisibilitychange = pollSoon;
window.onhashchange = readView;
readView();
run();
