// One point against time. Where it was not good, or the gateway was down, the line has a gap.

import { button, fill, h, set, svg } from "./dom.js";
import { get, poll, replay } from "./state.js";
import { say, valueText, when } from "./words.js";

const SPANS = { "10 min": 10, "1 h": 60, "8 h": 480, "24 h": 1440 };
const LEVELS = { bool: [false, true], position: ["moving", "open", "closed", "fault"] };

function chart({ from, to, steps, type, unit }, width, height) {
  if (type === "string") return null;
  const values = steps.map(([, value]) => value).filter((value) => value !== null);
  if (!values.length) return h("p.quiet", {}, say("no trend"));
  const named = LEVELS[type];
  let [low, high] = named ? [0, named.length - 1] : [Math.min(...values), Math.max(...values)];
  if (low === high) [low, high] = [low - 1, high + 1];
  const left = named ? 92 : 64;
  const x = (at) => (left + ((width - left - 8) * (at - from)) / (to - from)).toFixed(1);
  const y = (value) => (10 + ((height - 34) * (high - value)) / (high - low)).toFixed(1);
  const [line, gaps] = [[], []];
  steps.forEach(([at, value], n) => {
    const end = x(steps[n + 1]?.[0] ?? to);
    if (value === null) gaps.push(svg("rect.gap", { x: x(at), y: 10, width: Math.max(1, end - x(at)), height: height - 34 }));
    else line.push(`${steps[n - 1]?.[1] == null ? `M${x(at)} ` : "V"}${y(value)}H${end}`);
  });
  const marks = named ? named.map((name, n) => [n, say(name)]) : [0, 0.5, 1].map((part) => low + part * (high - low)).map((it) => [it, valueText(it, { unit })]);
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" }, gaps,
    marks.map(([value, text]) => [svg("line.grid", { x1: left, x2: width - 8, y1: y(value), y2: y(value) }), svg("text.end", { x: left - 5, y: +y(value) + 4 }, text)]),
    svg("text", { x: left, y: height - 6 }, when(from, "clock")), svg("text.end", { x: width - 8, y: height - 6 }, when(to, "clock")),
    width > 500 && svg("text.middle", { x: x((from + to) / 2), y: height - 6 }, when((from + to) / 2, "clock")),
    svg("path.trace", { d: line.join("") }));
}

export function trend(point, small) {
  const picture = h("div");
  let [minutes, due] = [10, 0];
  const buttons = Object.entries(SPANS).map(([text, span]) => button(text, () => ([minutes, due] = [span, 0]), { "data-span": span }));
  const element = h("div.trend", { "data-point": point }, picture, h("div.spans", {}, buttons));
  poll(element, 100, async () => {
    buttons.forEach((it) => set(it, "aria-pressed", `${+it.dataset.span === minutes}`));
    if (performance.now() < due) return;
    due = performance.now() + 200 * minutes;
    const found = await get("trend", { point, minutes, at: replay.image && Math.round(replay.at) });
    fill(picture, found, () => chart(found, small ? 300 : 1000, small ? 170 : 200));
  });
  return { element };
}
