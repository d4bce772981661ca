// A tag's last minutes, as steps. It has a gap wherever the value was bad or unknown.

import { h } from "./dom.js";
import { duration, value } from "./parts.js";

const SHORTEST = 30_000;
const LONGEST = 300_000;
const MAX_POINTS = 3000;
const [WIDTH, HEIGHT] = [1000, 100];

export class Trend {
  #points = [];

  add({ value, quality }) {
    this.#points.push({ at: Date.now(), value: quality === "bad" ? null : Number(value), quality });
    const isOld = () => this.#points.length > MAX_POINTS || this.#points[1]?.at < Date.now() - LONGEST;
    while (isOld()) this.#points.shift();
  }

  interrupt() {
    this.add({ quality: "bad" });
  }

  view(type) {
    const now = Date.now();
    const values = this.#points.map((point) => point.value).filter((each) => each !== null);
    if (!values.length) return h("p.quiet", {}, "There has been no usable value.");
    const span = Math.min(LONGEST, Math.max(SHORTEST, now - this.#points[0].at));
    const [low, high] = { bool: [0, 1], "double-bit": [0, 3] }[type] ?? [Math.min(...values), Math.max(...values)];
    const x = (at) => (WIDTH * Math.max(0, 1 - (now - at) / span)).toFixed(1);
    const y = (each) => (high === low ? HEIGHT / 2 : (HEIGHT * (high - each)) / (high - low)).toFixed(1);
    const steps = (quality) => this.#points.map((point, n) => {
      const next = this.#points[n + 1];
      const rise = next && next.value !== null ? `V${y(next.value)}` : "";
      return point.quality === quality ? `M${x(point.at)} ${y(point.value)}H${x(next?.at ?? now)}${rise}` : "";
    }).join("");
    const label = (each) => value(type === "bool" ? Boolean(each) : each, type);
    const picture = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" };
    return h("div.trend", {},
      h("div.scale", {}, h("span", {}, label(high)), h("span", {}, label(low))),
      h("svg", { ...picture, "aria-label": `Trend, from ${label(low)} to ${label(high)}` },
        h("path", { d: steps("good") }), h("path.uncertain", { d: steps("uncertain") })),
      h("div.times", {}, h("span", {}, `${duration(span / 1000)} ago`), h("span", {}, "now")));
  }
}
