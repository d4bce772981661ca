// The command log.

import * as api from "./api.js";
import { h } from "./dom.js";
import { result, stamp, table, tagLink, value } from "./parts.js";

export function commandsPage() {
  let commands = [];

  async function load() {
    ({ commands } = await api.get("commands", { limit: 200 }));
  }

  function view() {
    const rows = commands.map((each) => [
      `${each.id} ${each.tag}`, stamp(each.time), tagLink(each.tag), order(each), each.origin, result(each.status), each.reason,
    ]);
    return [
      h("h1", {}, "Commands", h("span.quiet", {}, "from every origin, the newest first")),
      h("section.card.log", {}, table(["Time, UTC", "Tag", "Command", "Origin", "Result", "Reason"], rows,
        "No command has been given. To give one, open a tag that takes commands.")),
    ];
  }

  return { load, view };
}

function order(command) {
  return ["trip", "close"].includes(command.kind) ? command.kind : `${command.kind} ${value(command.value)}`;
}
