// Signing in, and confirming a command.

import * as api from "./api.js";
import { h, render } from "./dom.js";
import { result } from "./parts.js";

const CONFIRM_TIME = 30000;

const dialog = document.getElementById("dialog");
let expiry; // set only while a confirmation is asked for
let commandingToken;

function show(key, title, onSubmit, ...content) {
  clearTimeout(expiry);
  expiry = undefined;
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit(new FormData(event.target));
  };
  render(dialog, h("form", { key, onsubmit }, h("h2", { id: "dialog-title" }, title), content));
  if (!dialog.open) dialog.showModal();
  dialog.querySelector("[autofocus]")?.focus();
}

const closer = (label, autofocus) => h("button", { type: "button", autofocus, onclick: () => dialog.close() }, label);

// A confirmation holds only for the page, and the live values, on which it was asked for.
export function withdrawConfirmation() {
  if (expiry) dialog.close();
}

// The second half of a double click can land on the button that the first half brought up.
function ignoreDoubleClick(event) {
  if (event.detail > 1) event.preventDefault();
}

export function signIn(then, problem) {
  async function submit(form) {
    const earlier = api.token.get();
    const refuse = (why) => {
      api.token.set(earlier);
      signIn(then, why);
    };
    api.token.set(form.get("token").trim());
    try {
      const { access } = await api.get("drivers", { name: "-" });
      if (access === "command") commandingToken = api.token.get();
      if (access !== "command" && then) return refuse("That token cannot command.");
    } catch (error) {
      return refuse(error.status ? "That is not the gateway's token." : "The gateway does not answer.");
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
  const mayCommand = api.token.get() && (site.access === "command" || api.token.get() === commandingToken);
  if (!mayCommand) return signIn(() => confirmCommand(site, name, verb, order, note));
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
    h("div.buttons", {}, closer("Cancel", true), h("button.primary", { id: "confirm", onclick: ignoreDoubleClick }, verb)));
  expiry = setTimeout(withdrawConfirmation, CONFIRM_TIME);
}
