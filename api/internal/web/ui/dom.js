// Views describe elements with h(), and render() changes only what differs, so that focus and
// selected text survive each update. A string only ever becomes a text node or an attribute.

const SVG = 'http://www.w3.org/2000/svg';
const shown = new WeakMap(); // the description that each element was last given

export const $ = (selector, within = document) => within.querySelector(selector);

// h describes an element. Attributes that are false or undefined are left out, and so are such children.
export const h = (tag, attributes, ...children) => ({ tag, attributes, children });

// render makes the children of an element match their descriptions.
export function render(parent, ...children) {
  let node = parent.firstChild;
  for (const child of children.flat(Infinity)) {
    if (child === false || child === undefined || child === null) continue;
    const next = node?.nextSibling;
    const updated = typeof child === 'object' ? element(parent, node, child) : text(node, String(child));
    if (!node) parent.append(updated);
    else if (updated !== node) node.replaceWith(updated);
    node = next;
  }
  while (node) {
    const next = node.nextSibling;
    node.remove();
    node = next;
  }
}

function text(node, data) {
  if (node?.nodeType !== Node.TEXT_NODE) return document.createTextNode(data);
  if (node.data !== data) node.data = data;
  return node;
}

function element(parent, node, view) {
  if (!node || shown.get(node)?.tag !== view.tag) {
    const drawn = view.tag === 'svg' || parent.namespaceURI === SVG;
    node = drawn ? document.createElementNS(SVG, view.tag) : document.createElement(view.tag);
  }
  const before = shown.get(node)?.attributes ?? {};
  for (const name in { ...before, ...view.attributes }) {
    const value = view.attributes[name];
    if (value === before[name]) continue;
    if (name.startsWith('on')) node[name] = value;
    else if (value === false || value === undefined) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  shown.set(node, view);
  render(node, view.children);
  return node;
}

// mark is the shape that stands for a level beside its colour: a disc, a triangle, a cross or a ring.
export const mark = (level) => h('i', { class: `mark ${level}`, 'aria-hidden': 'true' });

// cell has a name, a main line, and a quieter one below it.
export const cell = (kind, name, main, below, title) => h('div', { class: kind, 'data-name': name, title }, h('div', {}, main), h('small', {}, below));
