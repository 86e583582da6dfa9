// The horn. It follows the live line, in a replay too, and also sounds when the picture is lost.

import { button, set, write } from "./dom.js";
import { listed, live } from "./state.js";
import { say } from "./words.js";

const TONES = { 1: [880, 880, 880], 2: [660, 660], 3: [440] };
const EVERY_MS = 2500;

export const calling = () => live.under("alarms").filter(([, it]) => listed(it) && !it.acknowledged);

export function horn() {
  const audio = new AudioContext();
  let hushed = new Set();
  let sounded = new Set();
  let soundedAt = -Infinity;
  let wasTrusted = false;
  const calls = () => [
    ...calling().map(([id, it]) => [`${id} ${it.since}`, it.priority]),
    ...(wasTrusted && !live.trusted ? [["lost", 1]] : []),
  ];
  const element = button("", () => {
    if (!element.classList.contains("warning")) hushed = new Set(calls().map(([key]) => key));
  });
  // A browser plays nothing until the page has been touched.
  for (const event of ["pointerup", "keydown"]) addEventListener(event, () => audio.resume());

  const update = () => {
    if (live.trusted) (hushed.delete("lost"), (wasTrusted = true));
    const priorities = calls().filter(([key]) => !hushed.has(key)).map(([, priority]) => priority);
    const blocked = audio.state !== "running";
    write(element, say(blocked ? "sound off" : "silence"));
    set(element, "class", blocked && "warning");
    set(element, "disabled", !blocked && !priorities.length);
    const isNew = calls().some(([key]) => !sounded.has(key));
    if (blocked || !priorities.length || performance.now() - soundedAt < (isNew ? 150 : EVERY_MS)) return;
    [sounded, soundedAt] = [new Set(calls().map(([key]) => key)), performance.now()];
    TONES[Math.min(...priorities)].forEach((frequency, n) => {
      const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
      tone.connect(new GainNode(audio, { gain: 0.25 })).connect(audio.destination);
      tone.start(audio.currentTime + 0.22 * n);
      tone.stop(audio.currentTime + 0.22 * n + 0.14);
    });
  };
  return { element, update };
}
