// The side panel: the chosen object, or else what is proposed and what stands.

import { actions } from "./actions.js";
import { commandButton, reasons } from "./commands.js";
import { priorityIcon } from "./diagram.js";
import { button, fill, h, write } from "./dom.js";
import { app, bus, find, listed, subjectOf } from "./state.js";
import { trend } from "./trend.js";
import { alarmText, pick, pointText, say, valueText } from "./words.js";

export const link = (id, text = id, selected = find(id)) =>
  app.wall ? h("b", {}, text) : button(text, () => app.select(selected), { class: "link", "data-key": `link ${id}` });

const FACTS = {
  zones: ["cut", "cz", "cufs", "causes"],
  sections: ["state", "traction", "regeneration", "entry", "causes"],
  stations: ["hold", "skip", "emergency_brake", "entry", "causes"],
  sumps: ["level"], trains: ["pk", "track", "hold", "withdraw", "kmh", "causes"],
  sequences: ["state"], devices: ["connected"],
};
const NAMES = { cut: "cut", cz: "CZ", cufs: "CUFS", pk: "PK" };

function facts({ table, id }) {
  const now = bus().sure(`${table}/${id}`);
  const rows = (FACTS[table] ?? []).map((key) => [key, now ? now[key] : "unknown"]);
  if (table === "sections") rows.push(["holders", bus().get(`permits/${id}`)?.holders]);
  const earths = Object.values(app.site.switches).filter((it) => it.kind === "CC" && it.between.includes(id));
  if (earths.length) rows.push(["CC", earths.map((it) => bus().value(it.position)).map((it) => say(it === "closed" ? "earthed" : it ?? "unknown"))]);
  return rows.filter(([, value]) => value != null && value.length !== 0)
    .map(([key, value]) => [say(NAMES[key] ?? key), Array.isArray(value) ? value.join(", ") : valueText(value)]);
}

function pointsOf({ table, id }) {
  const own = Object.entries(app.site[table]?.[id] ?? {}).filter(([key]) => !["name", "between", "zone", "station", "guards"].includes(key));
  const named = table === "points" ? [id] : own.flatMap(([, value]) => value);
  const stops = Object.values(app.site.stops).filter((stop) => table === "stations" && stop.station === id).map((stop) => stop.point);
  return [...named, ...stops].flatMap((it) => (Object.hasOwn(app.site.votes, it) ? app.site.votes[it].inputs : it))
    .filter((it) => typeof it === "string" && Object.hasOwn(app.site.points, it));
}

const steps = ({ steps: texts, done, state }) =>
  h("ol.steps", {}, texts.map((text, n) => h("li", { "data-state": n < done ? "done" : n === done ? state : "idle" }, text)));

export function objectPanel(selected) {
  const { table, id } = selected;
  const thing = app.site[table]?.[id];
  const zone = table === "zones" ? id : table === "sections" && thing.zone;
  const [state, alarms, progress] = [h("dl"), h("div"), h("div")];
  const parts = [actions(selected), table === "points" && trend(id, true)].filter(Boolean);
  const values = pointsOf(selected).map((point) => [point, h("td.number")]);
  const element = h("section.object", { tabindex: -1 },
    h("header", {}, h("h2", {}, h("small", {}, say(table)), id), button("×", () => app.select(null), { "aria-label": say("close") })),
    h("p.quiet", {}, thing?.name || thing?.description || app.site.points[thing?.position]?.description),
    zone && h("p", {}, h("a", { href: `#zone/${zone}` }, `${say("open zone")} ${zone}`), table === "sections" && [" · ", link(zone, say("commands"))]),
    table === "stops" && h("p", {}, link(thing.station)),
    state, parts.map((it) => it.element), progress, alarms,
    h("table.values", {}, values.map(([point, cell]) => h("tr", { title: app.site.points[point].description }, h("td", {}, link(point, point, { table: "points", id: point })), cell))));
  const update = () => {
    fill(state, facts(selected), (rows) => rows.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
    const own = bus().under("alarms").filter(([alarm, it]) => subjectOf(alarm) === id && listed(it));
    fill(alarms, own, () => own.map(([, it]) => h("div.card", {}, h("p", {}, priorityIcon(it), h("b", {}, alarmText(it))), h("p", {}, alarmText(it, 1)))));
    fill(progress, table === "sequences" && bus().get(`sequences/${id}`), (it) => it && [steps(it), reasons(it)]);
    for (const [point, cell] of values) write(cell, pointText(bus().get(`points/${point}`), app.site.points[point], bus().trusted));
    parts.forEach((it) => it.update?.());
  };
  return { element, update };
}

// Each a heading, an id, and a few words.
function standing() {
  const under = (level, is, words) => bus().under(level).filter(([, it]) => is(it)).map(([id, it]) => [id, words(it)]);
  const held = under("stations", (it) => it.hold, (it) => it.causes.join(", "));
  return [
    [say("cut"), under("zones", (it) => it.cut, (it) => it.causes.join(", "))],
    [say("permits"), under("permits", (it) => it.holders.length, (it) => it.holders.join(", "))],
    ["CUFS", under("zones", (it) => it.cufs, () => "")],
    [say("no CZ"), under("zones", (it) => !it.cz && !it.cut, () => "")],
    [say("dead"), bus().trusted ? under("sections", (it) => it.state === "dead", () => "") : []],
    [say("unknown"), bus().trusted ? under("sections", (it) => it.state === "unknown", () => "") : []],
    [`${say("devices")}: ${say("lost")}`, under("devices", (it) => !it.connected, () => "")],
    [say("skip"), under("stations", (it) => it.skip, () => "")],
    [say("hold"), held.length > 4 ? held.map(([id]) => [id, ""]) : held],
    [say("trains"), under("trains", (it) => it.causes.length, (it) => [it.hold && say("train held"), it.kmh != null && `${it.kmh} km/h`, it.withdraw && say("withdrawn")].filter(Boolean).join(", "))],
    [say("out_of_service"), bus().under("alarms").filter(([id, it]) => it.active && id.endsWith(".out_of_service")).map(([id]) => [subjectOf(id), ""])],
  ].filter(([, items]) => items.length);
}

export function situationPanel() {
  const element = h("section.situation");
  const nameOf = (id) => app.site[find(id).table]?.[id]?.name || id;
  const update = () => fill(element, {
    proposals: bus().get("proposals")?.items ?? [],
    running: bus().under("sequences").filter(([, it]) => it.state === "running"),
    groups: standing(),
    limits: bus().get("restrictions")?.items ?? [],
    services: bus().get("services")?.items ?? [],
    trusted: bus().trusted,
  }, ({ proposals, running, groups, limits, services, trusted }) => [
    proposals.length > 0 && h("h2", {}, say("proposals")),
    proposals.map((it) => h("div.card.proposal", {},
      h("p", {}, h("b", {}, pick(app.site.proposals[it.action]).replace("{}", () => nameOf(it.target))), h("small", {}, it.cause)),
      commandButton(it.action, it.target, it.args))),
    running.map(([id, it]) => h("div.card.proposal", {},
      h("p", {}, link(id, nameOf(id)), h("small", {}, `${it.done + 1}/${it.steps.length}  ${it.steps[it.done]}`)), commandButton("sequence.stop", id))),
    h("h2", {}, say("standing")),
    groups.map(([title, items]) => h("div.group", {}, h("h3", {}, title), items.map(([id, words]) => h(words ? "p" : "span", {}, title === say("trains") ? link(id, id, { table: "trains", id }) : link(id), ` ${words} `)))),
    limits.length > 0 && h("div.group", {}, h("h3", {}, say("restrictions")), limits.map((it) => h("p.split", {},
      h("span", {}, h("b", {}, `${it.kmh} km/h`), ` PK ${it.pk[0]} … ${it.pk[1]} `, it.id.startsWith(`${it.cause}.`) ? link(it.cause) : it.id),
      !it.id.startsWith(`${it.cause}.`) && commandButton("restriction.lift", it.id)))),
    services.length > 0 && h("div.group", {}, h("h3", {}, say("services")), h("p", {}, services.map((ends) => ends.join(" – ")).join(" · "))),
    !groups.length && !limits.length && h("p.quiet", {}, trusted ? say("nothing stands") : "?"),
    !app.wall && h("p.quiet.hint", {}, say("hint")),
  ]);
  return { element, update };
}
