// The single-line diagram, from the layout that the console makes of the site.

import { fill, h, set, svg } from "./dom.js";
import { app, worstAlarms } from "./state.js";
import { SYMBOLS } from "./symbols.js";
import { say } from "./words.js";

// A priority has a shape and a number as well as a colour.
const SHAPES = [null, "M-7 -7h14v14h-14z", "M0 -9l9 16h-18z", "M0 -9l9 9l-9 9l-9 -9z"];
export const priorityMark = ({ priority, acknowledged }, x = 0, y = 0) =>
  svg(`g.priority.p${priority}`, { transform: `translate(${x} ${y})`, "data-calling": !acknowledged },
    svg("path", { d: SHAPES[priority] }), svg("text.middle", { y: priority === 2 ? 5.5 : 4 }, priority));
export const priorityIcon = (alarm) =>
  svg("svg.icon", { viewBox: "-10 -10 20 20", role: "img", "aria-label": `P${alarm.priority}` }, priorityMark(alarm));

function clickable(element, table, id, tabbable = true) {
  if (app.wall) return element;
  const select = () => app.select({ table, id });
  for (const [key, value] of Object.entries({ role: "button", tabindex: tabbable ? 0 : -1, "data-key": `${table}/${id}`, "aria-label": id })) set(element, key, value);
  element.addEventListener("click", select);
  element.addEventListener("keydown", (event) => {
    if (event.key === "Enter" || event.key === " ") (event.preventDefault(), select());
  });
  return element;
}

export function diagram({ width, height, detail, items }) {
  const hatch = svg("pattern", { id: "hatch", width: 8, height: 8, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" },
    svg("rect.ground", { width: 8, height: 8 }), svg("rect.stripe", { width: 3, height: 8 }));
  const [back, front, marks] = [svg("g"), svg("g"), svg("g.marks")];
  const drawn = items.map((item) => {
    const symbol = SYMBOLS[item.kind](item, detail, clickable);
    const [title, mark] = [svg("title"), svg("g")];
    const group = svg(`g.${item.kind}`, { "data-id": symbol.table && item.id }, symbol.table && title, symbol.parts);
    back.append(...[symbol.behind ?? []].flat());
    front.append(symbol.table ? clickable(group, symbol.table, item.id) : group);
    marks.append(mark);
    return { ...symbol, id: item.id, group, title, at: symbol.mark, mark };
  });
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": say("line") }, hatch, back, front, marks);
  // Past this it would be too small to read, so it scrolls.
  Object.assign(picture.style, { minWidth: `${0.68 * width}px`, minHeight: `${0.68 * height}px`, maxWidth: `${1.9 * width}px` });
  const update = () => {
    const worst = worstAlarms();
    for (const it of drawn) {
      const state = it.update?.(it.group);
      if (!it.table) continue;
      const label = [`${say(it.table)} ${it.id}`, app.site[it.table][it.id].name, state].filter(Boolean).join(", ");
      set(it.group, "aria-label", label);
      fill(it.title, label, () => label);
      set(it.group, "data-selected", app.selected?.id === it.id && app.selected.table === it.table);
      const alarm = worst.get(it.id);
      fill(it.mark, alarm && [alarm.priority, alarm.acknowledged], () => alarm && priorityMark(alarm, ...it.at));
    }
  };
  return { element: h("div.diagram", {}, picture), update };
}
