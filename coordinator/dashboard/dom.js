// Builds and updates elements. Strings only ever become text, so nothing from a file can become markup.

const SVG = "http://www.w3.org/2000/svg";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return setChildren(element, children);
}

/** An element, from a tag with any classes, as in `p.quiet`. */
export function el(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  return fill(element, attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS(SVG, tag), attributes, children);
}

/** Takes nested lists, and leaves out what is null or false. */
export function setChildren(element, ...children) {
  const fragment = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) if (child != null && child !== false) fragment.append(child);
  element.replaceChildren(fragment);
  return element;
}

/** Rebuilds an element only if `state` has changed, and keeps the focus on the control of the same `data-key`. */
export function update(element, state, build) {
  const signature = JSON.stringify(state);
  if (element.signature === signature) return;
  element.signature = signature;
  const focused = element.contains(document.activeElement) ? document.activeElement.dataset.key : null;
  setChildren(element, build());
  if (focused == null) return;
  const controls = [...element.querySelectorAll("[data-key]")];
  (controls.find((control) => control.dataset.key === focused) ?? controls[0])?.focus({ preventScroll: true });
}

/** Keeps one child for each item, in their order, and moves none that is in its place. */
export function syncList(parent, items, make) {
  const old = new Map([...parent.children].map((child) => [child.dataset.id, child]));
  const wanted = new Set(items.map((item) => item.id));
  for (const [id, child] of old) if (!wanted.has(id)) child.remove();
  items.forEach((item, place) => {
    const child = old.get(item.id) ?? make(item);
    child.dataset.id = item.id;
    child.show(item);
    if (parent.children[place] !== child) parent.insertBefore(child, parent.children[place] ?? null);
  });
}

export function card(title, attributes, ...children) {
  return el("section.card", { "aria-label": title, ...attributes }, el("h2", {}, title), children);
}

export function table(headings, body) {
  const cells = headings.map((heading) => el("th", { scope: "col" }, heading));
  return el("table", {}, el("thead", {}, el("tr", {}, cells)), body);
}

/** A table whose rows start with a name. Each other cell carries its heading, which a narrow screen shows in place. */
export function labelledTable(headings, rows) {
  const cell = (content, at) => el(at ? "td" : "td.name", { "data-label": at ? headings[at] : null }, content);
  return table(headings, el("tbody", {}, rows.map((cells) => el("tr", {}, cells.map(cell)))));
}

export function facts(pairs) {
  const known = pairs.filter(([, value]) => value != null && value !== false);
  return el("dl.facts", {}, known.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
}
