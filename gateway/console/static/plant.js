// All that is not on the diagram: the plant as tiles, and any point by search.

import { priorityIcon } from "./diagram.js";
import { button, field, fill, h, set, table, write } from "./dom.js";
import { link } from "./panel.js";
import { app, bus, get, poll, replay, worstAlarms } from "./state.js";
import { trend } from "./trend.js";
import { pointText, say, valueText } from "./words.js";

const reading = (point) => point && valueText(bus().value(point), app.site.points[point]);
const state = (topic, words) => (bus().sure(topic) ? words(bus().sure(topic)) : "?");

const TILES = {
  sumps: (id, it) => [state(`sumps/${id}`, ({ level }) => say(level)), reading(it.level)],
  rooms: (id, it) => [reading(it.temperature)],
  tyre_detectors: (id, it) => [reading(it.train), reading(it.pressure)],
  equipment: (id, it) => [reading(it.position) || (it.alarms.some((point) => bus().value(point) === null) ? "?" : "–")],
  sequences: (id) => [state(`sequences/${id}`, (it) => say(it.state))],
  devices: (id) => [state(`devices/${id}`, (it) => say(it.connected ? "connected" : "lost"))],
};

export function plant() {
  const tiles = [];
  const element = h("div.sheet", {}, Object.entries(TILES).map(([name, words]) => {
    const things = Object.entries(app.site[name]).map(([id, it]) => {
      const [mark, value] = [h("span"), h("span.reading")];
      const tile = button([h("b", {}, id), mark, value], () => app.select({ table: name, id }), { class: "tile", title: it.name, "data-key": `${name}/${id}` });
      tiles.push({ id, tile, mark, value, words: () => words(id, it).filter(Boolean).join(" · ") });
      return tile;
    });
    return things.length > 0 && [h("h2", {}, say(name)), h("div.tiles", {}, things)];
  }));
  const update = () => {
    const worst = worstAlarms();
    for (const { id, tile, mark, value, words } of tiles) {
      const alarm = worst.get(id);
      write(value, words());
      set(tile, "data-priority", alarm?.priority);
      fill(mark, alarm && [alarm.priority, alarm.acknowledged], () => alarm && priorityIcon(alarm));
    }
  };
  return { element, update };
}

export function points() {
  const [search, body, chart, note] = [h("input", { type: "search" }), h("tbody"), h("div"), h("p.quiet")];
  let [found, cells] = [[], []];
  const element = h("div.sheet", {},
    h("div.tools", {}, h("h2", {}, say("points")), field(say("search"), search)),
    chart, table([say("id"), say("description"), say("value")], body), note);
  const update = () => {
    fill(body, found.map((it) => it.id), () => {
      cells = found.map(() => h("td.tight.number"));
      return found.map((it, n) => h("tr", {}, h("td.tight", {}, link(it.id, it.id, { table: "points", id: it.id })), h("td", {}, it.description), cells[n]));
    });
    const sure = bus().trusted && !element.classList.contains("stale");
    found.forEach((it, n) => write(cells[n], pointText(replay.image ? bus().get(`points/${it.id}`) : it.now, it, sure)));
    write(note, found.length >= 200 ? say("first 200") : "");
    fill(chart, app.selected?.table === "points" && app.selected.id, (id) => id && [h("h3", {}, id), trend(id).element]);
  };
  poll(element, 400, async () => {
    found = await get("points", { words: search.value });
    update();
  });
  return { element, update };
}
