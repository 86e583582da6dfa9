// The alarm list, in full or as the strip under every screen.

import { commandButton, form, give, mayGive } from "./commands.js";
import { priorityIcon } from "./diagram.js";
import { button, fill, h, table } from "./dom.js";
import { link } from "./panel.js";
import { bus, find, listed, replay, silenced, subjectOf } from "./state.js";
import { alarmText, say, when } from "./words.js";

const MOST = 200;

// The active first, by priority; then what calls for the operator; then the latest.
const sorted = (is) => bus().under("alarms").filter(([, it]) => is(it)).sort(([, a], [, b]) =>
  b.active - a.active || a.priority - b.priority || a.acknowledged - b.acknowledged || b.since - a.since);

async function shelve(id) {
  const said = await form(`${say("alarm.shelve")}: ${id}`, { minutes: { type: "number", min: 1, max: 1440, value: 60 }, reason: { required: false } });
  if (said) await give("alarm.shelve", id, { minutes: +said.minutes, reason: said.reason });
}

function row([id, it], full) {
  const state = [say(it.state), it.shelved_until && `→ ${when(it.shelved_until)}`, it.user, it.chattering && say("chattering")];
  const quieting = full && !it.safety && !silenced(it) && mayGive("alarm.shelve");
  return h("tr", { "data-alarm": id, "data-state": it.state, "data-priority": it.priority },
    h("td.tight", {}, priorityIcon(it)),
    h("td.tight", {}, when(it.since ?? it.ts)),
    h("td.tight", {}, it.first && h("span.first", { title: say("first of") }, say("first"))),
    h("td.text", {}, link(subjectOf(id), alarmText(it), find(subjectOf(id), id.split(".").at(-1))), full && it.details.causes?.length > 0 && h("small", {}, it.details.causes.join(", ")), full && it.details.reason && h("small", {}, it.details.reason)),
    h("td.guidance", { title: alarmText(it, 1) }, alarmText(it, 1)),
    h("td.tight.quiet", {}, state.filter(Boolean).join(" · ")),
    h("td.tight.number", {},
      !it.acknowledged && commandButton("alarm.acknowledge", id),
      quieting && button(say("alarm.shelve"), () => shelve(id), { "data-key": `shelve ${id}` }),
      it.state === "shelved" && [commandButton("alarm.unshelve", id), commandButton("alarm.disable", id)],
      it.state === "out_of_service" && commandButton("alarm.enable", id)));
}

export function alarmStrip(rows) {
  const element = h("section.strip", { "aria-label": say("alarms") });
  const update = () => fill(element, [sorted(listed), bus().trusted], ([all, trusted]) => [
    all.length ? h("table", {}, h("tbody", {}, all.slice(0, rows).map((it) => row(it, false)))) : h("p.quiet", {}, trusted ? say("no alarms") : "?"),
    all.length > rows && h("a.more", { href: "#alarms" }, say("more", all.length - rows)),
  ]);
  return { element, update };
}

export function alarmList() {
  const element = h("div.sheet");
  const header = ["", say("time"), "", say("text"), say("what to do"), say("state"), ""];
  const list = (items) => table(header, h("tbody", {}, items.slice(0, MOST).map((it) => row(it, true))));
  const update = () => fill(element, [sorted(listed), sorted(silenced), !!replay.image, bus().trusted], ([all, quiet]) => {
    const calling = all.slice(0, MOST).filter(([, it]) => !it.acknowledged);
    const acknowledge = async () => {
      for (const [id] of calling) if ((await give("alarm.acknowledge", id))?.status !== "done") break;
    };
    return [
      h("div.tools", {}, h("h2", {}, say("alarms")), calling.length > 1 && mayGive("alarm.acknowledge") && button(say("acknowledge all", calling.length), acknowledge)),
      all.length ? list(all) : h("p.quiet", {}, bus().trusted ? say("no alarms") : "?"),
      all.length > MOST && h("p.quiet", {}, say("more", all.length - MOST)),
      quiet.length > 0 && [h("h2", {}, say("silenced")), list(quiet)],
    ];
  });
  return { element, update };
}
