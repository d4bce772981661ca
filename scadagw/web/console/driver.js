// One driver: its state, its controls, its events, and its traffic as it passes.

import * as api from "./api.js";
import { confirmCommand } from "./dialogs.js";
import { h } from "./dom.js";
import { badge, count, facts, linkState, rate, stamp, table, words } from "./parts.js";

const KEPT = 300;
const LEVELS = { info: "off", warn: "doubt", error: "bad" };

export function driverPage({ name, draw, signal }) {
  let driver;
  let trace = [];
  let isPaused = false;
  let number = 0;

  api.follow(`drivers/${encodeURIComponent(name)}/trace`, {}, signal, (event, data) => {
    if (isPaused) return;
    if (event === "chunks") trace = [...data.chunks.map((chunk) => ({ ...chunk, key: ++number })).reverse(), ...trace];
    else if (event !== "start") markGap();
    trace.length = Math.min(trace.length, KEPT);
    draw();
  });

  function markGap() {
    if (trace.length && !trace[0].isGap) trace.unshift({ isGap: true, key: ++number });
  }

  function togglePause() {
    isPaused = !isPaused;
    if (!isPaused) markGap();
    draw();
  }

  async function load() {
    [driver] = (await api.get("drivers", { name })).drivers;
    if (!driver) throw new api.Refusal(404, `There is no driver ${name}.`);
  }

  function view(site) {
    const rates = site.drivers.find((each) => each.name === name)?.rates;
    const events = driver.events.map((event, n) => [n, stamp(event.time).slice(5, 19), badge(LEVELS[event.level], event.message)]);
    return [
      h("h1", {}, name, h("span.quiet", {}, driver.type)),
      h("div.panels", {},
        h("section.card", {},
          h("h2", {}, "Link"),
          facts([
            ["State", h("span", { id: "state" }, badge(...linkState(driver)))],
            ["Calls", driver.addresses.join(", ")],
            ["Listens on", driver.listening_on.join(", ")],
            ["Connected to", driver.connected_to.join(", ")],
            ["Last error", driver.last_error],
            ["Traffic", `${rate(rates?.received)} in, ${rate(rates?.sent)} out`],
            ...["connections", "errors", "refusals"].map((key) => [words(key), count(driver.statistics[key])]),
            ["Backlog", !driver.takes_values && `${count(driver.backlog)} events`],
            ...(driver.scans ?? []).map((scan) => [`Scan ${scan.period} s`, scanFacts(scan)]),
            ["Tags", [tagsLink(name, "false", "its tags"), ", ", tagsLink(name, "true", "its status tags")]],
          ]),
          h("div.buttons.start", {}, controls(driver).map(([verb, tag, order]) =>
            h("button", { key: verb, onclick: () => confirmCommand(site, tag, verb, order) }, verb)))),
        h("section.card.wide", {},
          h("h2", {}, "Events"),
          h("div.events", { tabindex: 0 }, table(["Time, UTC", "Event"], events.reverse(), "None yet.")))),
      h("section.card.trace", {},
        h("h2", {}, isPaused ? "Trace (paused)" : "Trace, the newest first",
          h("button", { onclick: togglePause }, isPaused ? "Resume" : "Pause")),
        table(["Time, UTC", "Way", "Meaning", "Bytes"], trace.map(traceRow), "Nothing has passed since this page was opened.")),
    ];
  }

  return { load, view };
}

function tagsLink(driver, status, title) {
  return h("a", { href: `#/tags?${new URLSearchParams({ driver, status })}` }, title);
}

function scanFacts({ duration = 0, requests, overruns }) {
  return `${(duration * 1000).toFixed(1)} ms; requests ${requests}; overruns ${overruns}`;
}

function controls({ name, state, addresses, controls: tags }) {
  const isOffline = state === "offline";
  return tags.flatMap((tag) => {
    const path = tag.slice(name.length + 1).split(".");
    const station = path.slice(1, -1).join(" ").toLowerCase();
    switch (path.at(-1)) {
      case "WorkOnline":
        return [[isOffline ? "Go online" : "Go offline", tag, `"value": ${isOffline}`]];
      case "IPSwitch":
        return addresses.length > 1 ? [["Switch address", tag, '"value": true']] : [];
      case "Interrogate":
      case "Integrity":
        return [[`Interrogate ${station}`.trim(), tag, '"value": true']];
      default:
        return [];
    }
  });
}

function traceRow({ key, isGap, time, peer, direction, decoded, hex }) {
  if (isGap) return [key, "", "", h("em.quiet", {}, "Some traffic is missing here."), ""];
  const way = h("span", { title: peer, class: direction }, direction === "tx" ? "→ sent" : "← received");
  return [key, time.slice(11, 23), way, decoded.map((line) => h("div", {}, line)), h("div.hex", {}, hex)];
}
