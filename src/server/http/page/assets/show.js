// Values as text, and text as elements. Nothing here or elsewhere on the page parses markup.

export const $ = (selector) => document.querySelector(selector);

// Characters that would break, reorder or hide in a line.
const ACTIVE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\ufeff]/gu;

export const printable = (text) =>
  text.replace(ACTIVE, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

/** An element. Strings among its children become printable text. */
export function el(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...nodes(children));
  return element;
}

const nodes = (children) =>
  children.filter(Boolean).map((child) => (child instanceof Node ? child : new Text(printable(child))));

/** Gives `parent` these children. What is unchanged stays, with its focus and selection. */
export function update(parent, ...children) {
  patch(parent, nodes(children));
}

function patch(parent, wanted) {
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old.cloneNode().isEqualNode(node.cloneNode())) patch(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
}

/** Like `update`, for a list whose order changes. `key` names each child. */
export function updateList(parent, children) {
  const focused = document.activeElement;
  const old = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const wanted = children.map((child) => {
    const kept = old.get(child.dataset.key);
    old.delete(child.dataset.key);
    if (kept) patch(kept, [...child.childNodes]);
    return kept ?? child;
  });
  old.forEach((gone) => gone.remove());
  wanted.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  });
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

/** The class that colours a level. */
export function tone(name, gravity) {
  if (gravity >= 1) return "grave";
  if (gravity > 0) return gravity > 0.5 ? "serious" : "mild";
  return name === "healthy" ? "good" : "neutral";
}

export const badge = (name, gravity) => el("span", { class: `badge ${tone(name, gravity)}` }, name);

export const silenced = () =>
  el("span", { class: "badge neutral", title: "A silence holds its actions" }, "silenced");

/** One line, with all of it on hover. */
export const failure = (text) => el("div", { class: "failure quiet", title: printable(text) }, el("bdi", {}, text));

export const pairs = (labels) => Object.entries(labels).map(([key, value]) => `${key}=${value}`);

export const number = (text, more = "") => el("td", { class: `number ${more}` }, text);

export const count = (value) => value.toLocaleString("en");

export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function phi(value) {
  if (value >= 1e6) return value.toExponential(0).replace("+", "");
  return value >= 100 ? count(Math.round(value)) : value.toFixed(1);
}

export function duration(seconds) {
  if (seconds < 0.00995) return `${(seconds * 1000).toFixed(1)} ms`;
  if (seconds < 0.95) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 99.95) return `${seconds.toFixed(1)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${count(Math.round(seconds / 86400))} d`;
}

/** A Unix time on the reader's clock, with the date unless it is today. */
export function time(seconds) {
  const date = new Date(seconds * 1000);
  const clock = date.toLocaleTimeString("en", { hourCycle: "h23" });
  if (date.toDateString() === new Date().toDateString()) return clock;
  return `${date.toLocaleDateString("en", { month: "short", day: "numeric" })}, ${clock}`;
}
