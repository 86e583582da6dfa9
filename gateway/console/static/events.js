// The event log, read from the journal.

import { worded } from "./commands.js";
import { priorityIcon } from "./diagram.js";
import { button, field, fill, h, table } from "./dom.js";
import { app, get, poll } from "./state.js";
import { alarmText, say, valueText, when, withKeys } from "./words.js";

const MOST = 2000;
const list = (...words) => words.flat().filter(Boolean).join(" · ");
const reason = (text) => {
  const [, code, ...subject] = text.split(" ");
  return worded(app.site.reasons, { code, subject: subject.join(" "), text });
};

const TELL = {
  start: (it) => list(say("gateway start"), say(it.mode)),
  stop: () => say("gateway stop"),
  sample: (it, id) => list(app.site.points[id]?.description, valueText(it.value), it.quality !== "good" && say(it.quality)),
  device: (it) => list(say(it.connected ? "connected" : "lost"), it.reason),
  zone: (it) => list(it.cut && say("cut"), it.cz ? "CZ" : say("no CZ"), it.cufs && "CUFS", it.causes),
  section: (it) => list(say(it.state), `${say("traction")} ${say(it.traction)}`, `${say("regeneration")} ${say(it.regeneration)}`, it.causes),
  station: (it) => list(it.emergency_brake && say("brake"), it.skip && say("skipped"), it.hold && say("held"), it.causes) || say("normal"),
  permits: (it) => `${say("permits")}: ${list(it.holders) || "0"}`,
  restrictions: (it) => `${say("restrictions")}: ${list(it.items.map((r) => `${r.id} ${r.kmh} km/h`)) || "0"}`,
  sump: (it) => `${say("level")} ${say(it.level)}`,
  sequence: (it) => list(say(it.state), `${it.done}/${it.steps.length}`, it.user),
  test: (it) => say("test", say(it.passed)),
  alarm: (it) => list(alarmText(it), say(it.event), it.user),
  order: (it) => list(say("order", valueText(it.value)), it.rule, !it.send && say("not sent"), it.causes),
  outcome: (it) => say(it.done ? "confirmed" : "unconfirmed", valueText(it.value)),
  reply: (it) => list(it.user, say(it.action), say(it.status), it.reasons.map(reason)),
  rejected: (it) => say("rejected", it.why),
  loss: (it) => say("loss", it.records),
};

const row = ({ at, kind, subject, body }) => h("tr", { "data-kind": kind },
  h("td.tight", {}, when(at, "exact")),
  h("td.tight", {}, ["raise", "recur"].includes(body.event) && priorityIcon({ ...body, acknowledged: true })),
  h("td.tight", {}, kind === "reply" ? body.target : subject),
  h("td", {}, TELL[kind]?.(body, subject) ?? kind));

export function eventLog() {
  const [search, body] = [h("input", { type: "search" }), h("tbody")];
  let log = { events: [] };
  const show = () => {
    fill(body, [log.words, log.events[0]?.id, log.events.length], () => log.events.map(row));
    older.hidden = log.oldest <= 1 || log.events.length >= MOST;
  };
  const older = button(say("older"), async () => {
    const { words, oldest } = log;
    const more = await get("events", { words, before: oldest });
    if (log.words === words && log.oldest === oldest) Object.assign(log, { events: [...log.events, ...more.events], oldest: more.oldest });
    show();
  });
  const element = h("div.sheet", {},
    h("div.tools", {}, h("h2", {}, say("events")), field(say("search"), search)),
    table([say("time"), "", say("subject"), say("text")], body), older);
  poll(element, 400, async () => {
    const words = withKeys(search.value);
    const after = words === log.words ? log.newest : null;
    const news = await get("events", { words, after });
    // After a burst that it could not read to the end, the log begins again rather than hide a gap.
    const joins = after !== null && news.oldest <= after + 1 && log.events.length < MOST;
    log = joins ? { ...log, newest: news.newest, events: [...news.events, ...log.events] } : { ...news, words };
    show();
  });
  return { element };
}
