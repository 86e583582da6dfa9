// Elements are only ever made here, and text only ever goes in as text.

const make = (create) => (name, attributes = {}, ...children) => {
  const [tag, ...classes] = name.split(".");
  const element = create(tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else set(element, key, value);
  }
  element.append(...shown(children));
  return element;
};
const shown = (children) => children.flat(3).filter((it) => it || it === 0);

export const h = make((tag) => document.createElement(tag));
export const svg = make((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));

export function set(element, key, value) {
  if (value === false || value == null) element.removeAttribute(key);
  else if (element.getAttribute(key) !== `${value}`) element.setAttribute(key, value);
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Builds anew only when `data` has changed, and gives the focus back to its successor.
export function fill(element, data, build) {
  const key = JSON.stringify(data);
  if (element.filledWith === key) return;
  element.filledWith = key;
  const focused = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...shown([build(data)]));
  if (focused) element.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus();
}

export const button = (text, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, text);

export const field = (text, control) => h("label.field", {}, h("span", {}, text), control);

export const table = (header, body) =>
  h("table", {}, h("thead", {}, h("tr", {}, header.map((text) => h("th", {}, text)))), body);
