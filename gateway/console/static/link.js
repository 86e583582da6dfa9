// The connection to the console. Silence, or frames that come late, end all trust in the picture.

import { app, live } from "./state.js";

const SILENCE_MS = 750;
const GIVE_UP_MS = 3000;
const DRIFT = 0.001; // how much faster than the console's clock ours may run

export function connect(onLost) {
  let quickest = Infinity;
  let heardAt = performance.now();
  let first = true;
  let watchdog;
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/live`);
  const distrust = () => {
    live.trusted = live.linked = false;
    app.redraw();
  };
  const tell = (app.tell = (text) => socket.readyState === WebSocket.OPEN && socket.send(text));
  const announce = () => tell(document.hidden ? "hidden" : "shown");
  socket.onopen = document.onvisibilitychange = announce;
  const end = () => {
    socket.onmessage = socket.onclose = null;
    socket.close();
    clearTimeout(watchdog);
    clearInterval(patience);
    distrust();
    onLost();
  };
  const patience = setInterval(() => performance.now() - heardAt > GIVE_UP_MS && end(), 500);
  socket.onclose = end;
  socket.onmessage = ({ data }) => {
    const frame = JSON.parse(data);
    const now = performance.now();
    quickest = Math.min(quickest + DRIFT * (now - heardAt), now - frame.sent);
    const left = SILENCE_MS - (now - frame.sent - quickest);
    if (first) live.topics.clear();
    live.take(frame.topics);
    [heardAt, first, live.linked, live.trusted] = [now, false, left > 0, frame.trusted && left > 0];
    clearTimeout(watchdog);
    watchdog = setTimeout(distrust, left);
    if (frame.number) app.whenDrawn(() => tell(`drawn ${frame.number}`));
    else app.redraw();
  };
}
