// One tag: where it comes from, where it goes, and what is in its way.

import * as api from "./api.js";
import { confirmCommand } from "./dialogs.js";
import { h } from "./dom.js";
import { badge, count, driverLink, duration, facts, linkState, quality, stamp, value } from "./parts.js";
import { Trend } from "./trend.js";

const TIME_SOURCES = { gateway: "by the gateway's clock", source: "by the source's clock", unreliable: "marked unreliable" };
const SWITCHING = [
  ["Trip", '"kind": "trip"'], ["Close", '"kind": "close"'],
  ["Set off", '"value": false'], ["Set on", '"value": true'], ["Pulse", '"kind": "pulse"'],
];

export function tagPage({ name, draw, signal }) {
  const trend = new Trend();
  let tag;

  api.followInView("stream", { tag: name }, signal, (event, data) => {
    if (data?.tags) data.tags.forEach((sample) => trend.add(sample));
    else trend.interrupt();
    if (event === "tags" && tag) Object.assign(tag, data.tags.at(-1), { age: 0 });
    draw();
  });

  async function load() {
    tag = await api.get(api.tagPath(name), { details: true });
  }

  function view(site) {
    return [
      h("h1", {}, tag.name, h("span.quiet", {}, tag.description)),
      findings(tag),
      h("div.picture.way", {},
        h("section.side.devices", {}, h("h2", {}, "Source"), source(tag)),
        h("section.gateway", {}, h("h2", {}, "Tag"), reading(tag)),
        h("section.side.centres", {}, h("h2", {}, "Served as"), served(tag))),
      h("div.panels", {},
        tag.type !== "text" && h("section.card.wide", {}, h("h2", {}, "Since this page was opened"), trend.view(tag.type)),
        tag.access !== "r" && h("section.card", {}, h("h2", {}, "Command"), commands(site, tag))),
    ];
  }

  return { load, view };
}

const outlets = (tag) => tag.addresses.filter((way) => way.direction === "out");

function findings(tag) {
  const blocked = tag.addresses.filter((way) => way.problem).map((way) => `${way.driver}: ${way.problem}`);
  const isServed = outlets(tag).some((way) => way.values);
  const unserved = !isServed && tag.access !== "w" ? ["No control centre is served this value: no cell says so."] : [];
  const found = [...new Set([...(tag.access === "w" ? [] : tag.reasons), ...blocked, ...unserved])];
  return h("ul.findings", {}, found.length
    ? found.map((text) => h("li", {}, badge("doubt", text)))
    : h("li", {}, badge("good", "Every link on this tag's way is communicating.")));
}

function reading(tag) {
  return h("div.card", {},
    h("p.reading", { class: tag.quality }, h("span", { id: "value" }, value(tag.value, tag.type)), " ", h("span.quiet", {}, tag.unit)),
    h("p", { id: "quality" }, quality(tag)),
    facts([
      ["Changed", `${duration(tag.age)} ago`],
      ["At", h("span", { title: TIME_SOURCES[tag.time_source] }, stamp(tag.time))],
      ["Clock", tag.time_source],
      ["Type", tag.type],
      ["Max age", tag.max_age && `${tag.max_age} s`],
    ]));
}

function source(tag) {
  const ways = tag.addresses.filter((way) => way.direction === "in");
  if (ways.length) return ways.map(bay);
  const what = !tag.owner ? "A memory tag: plugins, the API and commands set it."
    : tag.is_status ? `A status tag of ${tag.owner}.` : `It is set by ${tag.owner}.`;
  return h("div.bay", {}, h("div.card", {}, h("p", {}, what)), h("div.wire", {}, h("hr", {})));
}

function served(tag) {
  return outlets(tag).length ? outlets(tag).map(bay) : h("p.quiet", {}, "Nowhere");
}

function bay(way) {
  const [level, state] = linkState(way);
  return h("div.bay", { class: level },
    h("div.card", {},
      h("h3", {}, driverLink(way.driver), h("span.quiet", { title: way.line }, way.line.split(/[\\/]/).at(-1))),
      h("p.address.strong", {}, way.address),
      h("p", {}, badge(level, state), way.direction === "out" && way.backlog > 0 && ` · ${count(way.backlog)} events wait`)),
    h("div.wire", {}, h("span", {}, way.values && "values →"), h("hr", {}), h("span", {}, way.commands && "← commands")));
}

function commands(site, tag) {
  const send = (verb, order) => confirmCommand(site, tag.name, verb, order, tag.description);
  if (["bool", "double-bit"].includes(tag.type)) {
    return h("div.buttons.start", {}, SWITCHING.map(([verb, order]) => h("button", { onclick: () => send(verb, order) }, verb)));
  }
  function onsubmit(event) {
    event.preventDefault();
    const typed = new FormData(event.target).get("value");
    const written = tag.type === "text" ? JSON.stringify(typed) : typed;
    send(`Set to ${written} ${tag.unit}`.trim(), `"value": ${written}`);
  }
  const number = { pattern: String.raw`-?(0|[1-9]\d*)(\.\d+)?([eE][+\-]?\d+)?`, required: true, title: "A number, such as 12 or 0.5" };
  const limits = [tag.min !== null && `from ${tag.min}`, tag.max !== null && `up to ${tag.max}`].filter(Boolean);
  return h("form.filters", { onsubmit },
    h("label.wide", {}, ["New value", ...limits].join(" "), h("input", { name: "value", autocomplete: "off", ...(tag.type === "text" ? {} : number) })),
    h("button", {}, "Set"));
}
