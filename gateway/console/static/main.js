// The frame of every screen: who is at it, which view it shows, and whether to believe it.

import { alarmList, alarmStrip } from "./alarms.js";
import { failures, outcome } from "./commands.js";
import { diagram, priorityIcon } from "./diagram.js";
import { button, fill, h, set, write } from "./dom.js";
import { eventLog } from "./events.js";
import { connect } from "./link.js";
import { loginPage } from "./login.js";
import { objectPanel, situationPanel } from "./panel.js";
import { plant, points } from "./plant.js";
import { replayBar } from "./replay.js";
import { horn } from "./sound.js";
import { app, ask, bus, get, listed, live, replay } from "./state.js";
import { training } from "./training.js";
import { language, say, when } from "./words.js";

const WARN_MS = 600_000;

const languageButton = () => button(say("language"), () => {
  localStorage.language = language.english ? "es" : "en";
  location.reload();
});

// A place on the page that holds one part at a time.
function slot(name) {
  const it = { element: h(name), update: () => it.part?.update?.() };
  it.show = (part) => {
    it.part = part;
    it.element.replaceChildren(...(part ? [part.element] : []));
    it.update();
  };
  return it;
}

function frame() {
  const { site, session } = app;
  const hasLine = site.overview.items.length > 0;
  const views = { ...(hasLine && { line: () => diagram(site.overview) }), plant, alarms: alarmList, events: eventLog, points };
  const [main, side, bar, strip] = [slot("main"), slot("aside"), slot("div.bar"), slot("footer")];
  const [sound, zones, counts] = [horn(), h("nav.zones"), h("a.counts", { href: "#alarms", "aria-label": say("alarms") })];
  const [banner, notice, mode, clock] = [h("div.banner", { role: "alert" }), h("div.notice"), h("span.mode"), h("time")];
  const tabs = Object.keys(views).map((name, n) => h("a", { href: `#${name}`, title: `${n + 1}`, "aria-keyshortcuts": n + 1 }, say(name)));
  const leave = () => ask("logout", {}, {}).finally(() => location.reload());
  const setReplay = (on) => {
    replay.image = null;
    bar.show(on && replayBar(() => setReplay(false)));
    strip.show(alarmStrip(app.wall ? 6 : 4));
    app.select(app.selected);
  };
  const header = h("header.top", {}, h("h1", {}, site.name), !app.wall && h("nav", {}, tabs), h("span.grow"), counts, mode, clock,
    app.wall ? sound.element : [h("span.who", { title: say(session.role) }, session.user, h("small", {}, say(session.role))), languageButton(), button(say("log out"), leave)]);
  const tools = !app.wall && h("div.toolbar", {},
    hasLine && button(say("whole line"), () => app.select({ table: "line", id: site.id })), zones, outcome,
    site.faults.length > 0 && session.signs && button(say("training"), () => app.select({ table: "training" })),
    button(say("replay"), () => setReplay(!replay.image)), sound.element);
  document.body.replaceChildren(...[header, banner, notice, bar.element, tools, main.element, side.element, strip.element, failures].filter(Boolean));
  set(document.body, "class", app.wall ? "console wall" : "console");

  app.select = (selected) => {
    const previous = app.selected;
    app.selected = selected;
    side.show(!selected ? situationPanel() : selected.table === "training" ? training() : objectPanel(selected));
    if (selected) side.part.element.focus();
    else if (previous) document.querySelector(`[data-key="${CSS.escape(`${previous.table}/${previous.id}`)}"]`)?.focus();
    app.redraw();
  };
  const route = (event) => {
    const [name, zone] = app.wall ? [] : location.hash.slice(1).split("/");
    const shown = Object.hasOwn(views, name) ? name : Object.keys(views)[0];
    const isZone = name === "zone" && Object.hasOwn(site.details, zone);
    main.show(isZone ? diagram(site.details[zone]) : views[shown]());
    tabs.forEach((tab) => set(tab, "aria-current", tab.hash === `#${shown}` && "page"));
    set(document.body, "data-view", shown);
    app.redraw();
    if (event) time(isZone ? `zone/${zone}` : shown, main.part, event.timeStamp);
  };
  // B7: from a change of view until it is drawn with its data, if it has been in sight all along.
  let sightChangedAt = 0;
  addEventListener("visibilitychange", () => (sightChangedAt = performance.now()));
  const time = async (view, part, began) => {
    await part.element.filled;
    app.whenDrawn(() => main.part === part && sightChangedAt < began && app.tell(`view ${view} ${Math.ceil(performance.now() - began)}`));
  };
  addEventListener("hashchange", route);
  addEventListener("keydown", (event) => {
    if (document.querySelector("dialog") || event.ctrlKey || event.altKey || event.metaKey || app.wall) return;
    if (event.key === "Escape") app.select(null);
    else if (!event.target.matches("input, select")) tabs[event.key - 1]?.click();
  });

  const draw = () => {
    const status = live.get("status");
    const warning = replay.image ? !bus().trusted && "was down" : null;
    const lost = !live.trusted && (app.session.over ? "session over" : live.linked ? "no gateway" : "no console");
    write(banner, [lost, warning].filter(Boolean).map((it) => say(it)).join(" "));
    set(document.body, "data-trusted", `${bus().trusted}`);
    set(document.body, "data-replay", !!replay.image);
    write(mode, live.trusted ? say(status.mode) : "?");
    set(mode, "data-mode", status?.mode);
    write(clock, when(replay.image ? replay.at : live.trusted ? status.ts : Date.now(), "whole"));
    const left = app.session.ends - performance.now();
    const locked = !app.session.signs && !app.wall && app.session.role !== "viewer";
    fill(notice, app.session.over ? " " : locked ? say("log in again") : left < WARN_MS && say("ends soon", Math.ceil(left / 60_000)), (text) => text && [text, button(say("log in"), leave)]);
    const alarms = bus().under("alarms").map(([, it]) => it).filter(listed);
    const tally = [1, 2, 3].map((priority) => alarms.filter((it) => it.priority === priority)).map((some) => [some.length, some.every((it) => it.acknowledged)]);
    fill(counts, tally, () => tally.map(([count, acknowledged], n) => h("span", { "data-none": !count }, priorityIcon({ priority: n + 1, acknowledged }), count)));
    const cuts = Object.keys(site.zones).map((id) => [id, !!bus().sure(`zones/${id}`)?.cut, location.hash === `#zone/${id}`]);
    fill(zones, cuts, () => cuts.map(([id, cut, here]) => h("a", { href: `#zone/${id}`, "data-cut": cut, "aria-current": here && "page", "data-key": `tab ${id}` }, id, cut && ` ${say("cut")}`)));
    for (const part of [main, side, bar, strip]) part.update();
  };
  let [due, waiting] = [false, []];
  const paint = () => {
    const calls = waiting;
    [due, waiting] = [false, []];
    draw();
    if (calls.length) setTimeout(() => calls.forEach((call) => call())); // after the browser's own paint
  };
  app.whenDrawn = (call) => {
    if (!document.hidden) waiting.push(call);
    app.redraw();
  };
  app.redraw = () => {
    sound.update(); // a hidden tab draws nothing, and must still be heard
    if (!due) requestAnimationFrame(paint);
    due = true;
  };
  setInterval(app.redraw, 1000);
  route();
  setReplay(false);
}

async function start() {
  const session = await get("session").catch(() => null);
  if (!session) return setTimeout(start, 1000);
  if (app.site && !session.user) {
    // A log-in page in its place would be quiet, and nobody would see that the line is unwatched.
    Object.assign(app.session, { over: true, signs: false });
    return setTimeout(start, 1000);
  }
  if (app.site && (session.user !== app.session.user || session.site.digest !== app.site.digest)) return location.reload();
  const isFirst = !app.site;
  const wasSigning = app.session?.signs;
  language.english = (localStorage.language ?? session.language) === "en";
  document.documentElement.lang = language.english ? "en" : "es";
  Object.assign(app, { session: { ...session, ends: performance.now() + session.left_ms }, site: session.site });
  app.wall = location.pathname === "/wall" || !!session.wall;
  if (!session.user) {
    document.body.replaceChildren(loginPage(languageButton()));
    return document.querySelector("input").focus();
  }
  [document.title, language.zone] = [`${app.site.name} · Pasarela`, app.site.timezone];
  if (isFirst) frame();
  else if (wasSigning !== session.signs) app.select(null);
  connect(() => setTimeout(start, 500));
}

start();
