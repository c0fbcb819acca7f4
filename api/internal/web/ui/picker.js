// The list of senders in a dialog: this node's at once, and the others as their sources answer.

import { announcedSenders, baseURL, resourcesAt, withoutEchoes } from './directory.js';
import { $, h, render } from './dom.js';
import { plural } from './format.js';
import { getJSON } from './http.js';
import { hasWords, isID } from './search.js';

const MAX_SHOWN = 1000;

export class Picker {
  #senders = new Map(); // by id
  #sources = new Map(); // a line about each, by base URL
  #suits;
  // Answers to an earlier opening are dropped.
  #opening = 0;

  constructor(element) {
    element.append($('#picker').content.cloneNode(true));
    this.find = $('[name=find]', element);
    this.list = $('select', element);
    this.source = $('[name=source]', element);
    this.report = $('.sources', element);

    this.find.oninput = () => this.#show();
    this.find.onkeydown = (event) => {
      if (event.key !== 'ArrowDown') return;
      event.preventDefault();
      this.list.selectedIndex = Math.max(0, this.list.selectedIndex);
      this.list.focus();
    };
    this.list.onkeydown = (event) => {
      if (event.key !== 'Enter') return;
      event.preventDefault();
      this.list.form.requestSubmit();
    };
    $('button', element).onclick = () => this.#lookAtTyped();
    this.source.onkeydown = (event) => {
      if (event.key !== 'Enter') return;
      event.preventDefault();
      this.#lookAtTyped();
    };
  }

  // open starts afresh with this node's senders, and offers those for which suits is true.
  async open(own, suits) {
    const opening = ++this.#opening;
    this.#suits = suits;
    this.#senders = new Map(own.map((sender) => [sender.id, { ...sender, node: 'This node' }]));
    this.#sources = new Map([['', 'Looking for registries and nodes…']]);
    this.find.value = this.list.value = '';
    this.#show();
    this.#lookAtTyped();
    this.#lookAt('SAP', announcedSenders);

    let line;
    try {
      const { registries, nodes } = await getJSON('api/v1/peers');
      if (opening !== this.#opening) return;
      for (const base of registries.length > 0 ? registries : nodes) this.#lookAt(base);
      line = registries.length + nodes.length === 0 && 'This node knows of no registry and no other node.';
    } catch (error) {
      line = error.message;
    }
    this.#sources.set('', line);
    this.#show();
  }

  // chosen returns the sender that is selected, or the only one that a search has left.
  chosen() {
    const only = this.find.value && this.list.options.length === 1 ? this.list.options[0].value : '';
    const sender = this.#senders.get(this.list.value || only);
    if (!sender) throw new Error('Choose a sender');
    return sender;
  }

  #lookAtTyped() {
    const address = this.source.value.trim();
    if (address) this.#lookAt(address);
  }

  async #lookAt(address, read = async () => (await resourcesAt(baseURL(address), false)).senders) {
    const opening = this.#opening;
    this.#sources.set(address, `${address}: reading…`);
    this.#show();
    let line;
    try {
      const senders = await read();
      if (opening !== this.#opening) return;
      for (const sender of senders) if (!this.#senders.has(sender.id)) this.#senders.set(sender.id, sender);
      line = (senders.length > 0 || read !== announcedSenders) && `${address}: ${plural(senders.length, 'sender')}`;
    } catch (error) {
      line = error.message;
    }
    if (opening !== this.#opening) return;
    this.#sources.set(address, line);
    this.#show();
  }

  #show() {
    const search = this.find.value;
    const text = (s) => `${s.label}  ·  ${s.words}${s.enabled ? '' : '  ·  off'}`;
    const offered = withoutEchoes([...this.#senders.values()]).filter((s) => this.#suits(s) && (hasWords(`${s.node} ${text(s)}`, search) || isID(search, s.id)));
    const byNode = new Map();
    for (const sender of offered.slice(0, MAX_SHOWN)) {
      if (!byNode.has(sender.node)) byNode.set(sender.node, []);
      byNode.get(sender.node).push(h('option', { value: sender.id }, text(sender)));
    }
    // Options are reused for other senders, and the selection must stay with its own.
    const selected = this.list.value;
    render(this.list, [...byNode].map(([label, options]) => h('optgroup', { label }, options)));
    this.list.value = selected;

    const cut = offered.length > MAX_SHOWN && `Showing ${MAX_SHOWN} of ${plural(offered.length, 'sender')}. Search for the rest.`;
    render(this.report, [cut, ...this.#sources.values()].filter(Boolean).map((line) => h('li', {}, line)));
  }
}
