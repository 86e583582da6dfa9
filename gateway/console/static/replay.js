// Shows a past moment on this screen alone, under a bar that cannot be mistaken for the present.

import { button, h, set, write } from "./dom.js";
import { calling } from "./sound.js";
import { app, get, Image, poll, replay } from "./state.js";
import { say, when } from "./words.js";

const SPEEDS = [-60, -10, -1, 1, 10, 60, 600];
const BACK_MS = 120_000;

// A time in the site's zone, whatever the browser's is.
function moment(text) {
  const asUtc = (local) => Date.parse(`${local.replace(" ", "T")}Z`);
  const guess = (ms) => ms + asUtc(text) - asUtc(when(ms, "whole"));
  return guess(guess(asUtc(text)));
}

export function replayBar(onEnd) {
  const [image, tape] = [new Image(), `${Math.random()}`];
  let [playing, wanted, last] = [false, Date.now() - BACK_MS, performance.now()];
  const time = h("input", { type: "datetime-local", step: 1, "aria-label": say("time"), onchange: () => time.value && (wanted = moment(time.value)) });
  const slider = h("input", { type: "range", step: 1000, "aria-label": say("replay"), oninput: () => (wanted = +slider.value) });
  const speed = h("select", { "aria-label": say("speed") }, SPEEDS.map((it) => h("option", { value: it, selected: it === 1 }, `× ${it}`)));
  const [toggle, alarms] = [button(say("play"), () => (playing = !playing)), h("b.live-alarms")];
  const element = h("section.replay", {},
    h("b", {}, say("REPLAY")), h("span", {}, say("not live")), time,
    button("−10 s", () => (wanted -= 10_000), { "data-repeats": true }), toggle, button("+10 s", () => (wanted += 10_000), { "data-repeats": true }),
    speed, slider, alarms, button(say("back to live"), onEnd, { class: "primary" }));
  replay.image = image;
  poll(element, 150, async () => {
    wanted += playing * speed.value * (performance.now() - last);
    last = performance.now();
    const asked = wanted;
    const { at, span, whole, topics, trusted } = await get("moment", { tape, at: Math.max(0, Math.round(asked)) });
    if (whole) image.topics.clear();
    image.take(topics);
    [image.trusted, replay.at] = [trusted, at];
    if (wanted === asked) [wanted, playing] = [at, playing && at === Math.round(asked)];
    Object.assign(slider, { min: Math.max(span[0], at - 43_200_000), max: Math.min(span[1], at + 43_200_000), value: at });
    if (document.activeElement !== time) time.value = when(at, "whole").replace(" ", "T");
    app.redraw();
  });
  const update = () => {
    write(toggle, say(playing ? "pause" : "play"));
    write(alarms, say("live alarms", calling().length));
    set(alarms, "hidden", !calling().length);
  };
  return { element, update };
}
