// Signing in, and confirming a command.

import * as api from "./api.js";
import { h, render } from "./dom.js";
import { result } from "./parts.js";

const CONFIRM_TIME = 30000;

const dialog = document.getElementById("dialog");
let expiry;

function show(key, title, onSubmit, ...content) {
  clearTimeout(expiry);
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit(new FormData(event.target));
  };
  render(dialog, h("form", { key, onsubmit }, h("h2", { id: "dialog-title" }, title), content));
  if (!dialog.open) dialog.showModal();
  dialog.querySelector("[autofocus]")?.focus();
}

const closer = (label, autofocus) => h("button", { type: "button", autofocus, onclick: () => dialog.close() }, label);

export function signIn(then, problem) {
  async function submit(form) {
    api.token.set(form.get("token").trim());
    try {
      const { access } = await api.get("drivers", { name: "-" });
      if (access !== "command" && then) return signIn(then, "That token cannot command.");
    } catch (error) {
      api.token.set(null);
      return signIn(then, error.status ? "That is not the gateway's token." : "The gateway does not answer.");
    }
    dialog.close();
    then?.();
  }
  const field = { name: "token", type: "password", required: true, autofocus: true, autocomplete: "off" };
  show(`sign in ${Date.now()}`, "Sign in", submit,
    h("label", {}, "Token", h("input", field)),
    h("p.problem", { role: "alert" }, problem),
    h("div.buttons", {}, closer("Cancel"), h("button.primary", {}, "Sign in")));
}

// `order` is the inside of the command's JSON, as text, so that a 64-bit number keeps its digits.
export function confirmCommand(site, name, verb, order, note) {
  if (site.access !== "command") return signIn(() => confirmCommand({ ...site, access: "command" }, name, verb, order, note));
  async function send() {
    show("sending", `${verb}: ${name}`, () => {}, h("p", { role: "status" }, "Waiting for the device…"));
    const { status, reason } = await api.command(name, order);
    show("result", `${verb}: ${name}`, () => {},
      h("p.outcome", { role: "status", id: "outcome" }, result(status), reason && ` — ${reason}`),
      h("div.buttons", {}, closer("Done", true)));
  }
  show(`confirm ${Date.now()}`, "Send this command?", send,
    h("p.order", {}, h("strong", {}, verb), " ", h("code", {}, name)),
    h("p.quiet", {}, [note, `Site: ${site.site}`].filter(Boolean).join(" · ")),
    h("div.buttons", {}, closer("Cancel", true), h("button.primary", { id: "confirm" }, verb)));
  expiry = setTimeout(() => dialog.close(), CONFIRM_TIME);
}
