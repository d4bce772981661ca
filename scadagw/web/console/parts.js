// What several pages show. A state is always a shape and a word, as well as a colour.

import { h } from "./dom.js";

const SHAPES = { good: "●", doubt: "▲", bad: "✕", off: "○" };
const QUALITIES = { good: "good", uncertain: "doubt", bad: "bad" };
const RESULTS = { success: "good", refused: "bad", not_sent: "off", unknown: "doubt", pending: "doubt" };
const POSITIONS = ["moving", "off", "on", "faulty"];

export const words = (name) => name.replaceAll("_", " ");
export const count = (number) => number.toLocaleString("en-US");
export const stamp = (time) => time.replace("T", " ").replace("Z", "");
export const tagLink = (name) => h("a", { href: `#/tag/${encodeURIComponent(name)}`, title: name }, name);
export const driverLink = (name) => h("a", { href: `#/driver/${encodeURIComponent(name)}` }, name);

export function badge(level, text) {
  return h("span.badge", { class: level }, h("span", { "aria-hidden": "true" }, SHAPES[level]), " ", text);
}

export function quality(tag) {
  if (tag.access === "w" && tag.flags.join() === "never_read") return badge("off", "command only");
  return badge(QUALITIES[tag.quality], [tag.quality, tag.flags.map(words).join(", ")].filter(Boolean).join(": "));
}

export const result = (status) => badge(RESULTS[status], words(status));

export function linkState({ state, communicating }) {
  if (["offline", "idle", "standby"].includes(state)) return ["off", state];
  if (state === "connected") return communicating ? ["good", "communicating"] : ["doubt", "connected, silent"];
  if (state === "listening") return ["doubt", "nobody connected"];
  return ["bad", state === "failed" ? "failed" : "no connection"];
}

export function value(given, type) {
  if (given === null) return "—";
  if (typeof given === "boolean") return given ? "on" : "off";
  if (type === "double-bit") return POSITIONS[given];
  if (typeof given !== "number" || Number.isInteger(given)) return String(given);
  // Seven digits hide a 32-bit float's noise, but must not round away the units of a meter's total.
  return String(Number(Math.abs(given) < 1e6 ? given.toPrecision(7) : given.toFixed(2)));
}

export function duration(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? units.at(-1);
  return `${Math.floor(Math.max(0, seconds) / size)} ${unit}`;
}

export function rate(bytes) {
  if (bytes === undefined) return "—";
  return bytes < 1000 ? `${Math.round(bytes)} B/s` : `${(bytes / 1000).toFixed(1)} kB/s`;
}

export function facts(pairs) {
  const given = pairs.filter(([, shown]) => shown || shown === 0);
  return h("dl.facts", {}, given.map(([name, shown]) => h("div", {}, h("dt", {}, name), h("dd", {}, shown))));
}

export function table(titles, rows, whenEmpty) {
  if (!rows.length) return h("p.quiet", {}, whenEmpty);
  return h("table", {},
    h("thead", {}, h("tr", {}, titles.map((title) => h("th", { scope: "col" }, title)))),
    h("tbody", {}, rows.map(([key, ...cells]) => h("tr", { key }, cells.map((cell) => h("td", {}, cell))))));
}
