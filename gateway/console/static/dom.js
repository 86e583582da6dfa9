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

const SETTLE_MS = 500;
const commandsIn = (element) => [...element.querySelectorAll("button[data-key]:not(.link, .tile, .cut)")];
const placeOf = (it) => `${it.dataset.key} ${Math.round(it.getBoundingClientRect().top)}`;

// Builds anew only when `data` has changed, and gives the focus back to its successor.
// A command that has just come under the pointer waits a moment: the click was meant for another.
export function fill(element, data, build) {
  const key = JSON.stringify(data);
  if (element.filledWith === key) return;
  element.filledWith = key;
  const focused = element.contains(document.activeElement) && document.activeElement.dataset.key;
  const settled = new Set(commandsIn(element).filter((it) => !it.ariaDisabled).map(placeOf));
  element.replaceChildren(...shown([build(data)]));
  for (const it of commandsIn(element).filter((it) => !settled.has(placeOf(it)))) {
    it.ariaDisabled = "true";
    setTimeout(() => (it.ariaDisabled = null), SETTLE_MS);
  }
  if (focused) element.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus();
}

// Nor does the second click of a double click reach whatever the first has put in its place.
addEventListener("click", (event) => {
  const it = event.target.closest?.("button:not([data-repeats])");
  if (it && event.detail > 0 && (event.detail > 1 || it.ariaDisabled)) event.stopPropagation();
}, true);

export const button = (text, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, text);

export const field = (text, control) => h("label.field", {}, h("span", {}, text), control);

export const table = (header, body) =>
  h("table", {}, h("thead", {}, h("tr", {}, header.map((text) => h("th", {}, text)))), body);
