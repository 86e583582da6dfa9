// The log-in page.

import { field, h, write } from "./dom.js";
import { app, ask } from "./state.js";
import { say } from "./words.js";

export function loginPage(languageButton) {
  const user = h("input", { name: "user", autocomplete: "username", required: true, autofocus: true, maxlength: 128 });
  const password = h("input", { name: "password", type: "password", autocomplete: "current-password", required: true, maxlength: 200 });
  const [wall, problem] = [h("input", { type: "checkbox", checked: app.wall }), h("p.danger", { role: "alert" })];
  const onsubmit = async (event) => {
    event.preventDefault();
    try {
      await ask("login", {}, { user: user.value.trim(), password: password.value, wall: wall.checked });
      history.replaceState(null, "", wall.checked ? "/wall" : `/${location.hash}`);
      location.reload();
    } catch ({ response, message }) {
      const known = [401, 429].includes(response?.status);
      write(problem, known ? say(response.status, response.headers.get("Retry-After")) : response ? message : say("unreachable"));
      password.select();
    }
  };
  return h("form.login", { onsubmit }, h("h1", {}, "Pasarela"),
    field(say("user"), user), field(say("password"), password), h("label", {}, wall, say("wall login")),
    problem, h("div.buttons", {}, languageButton, h("button.primary", {}, say("log in"))));
}
