// The tag table. The gateway does the searching, and only the rows in view are fetched and drawn.

import * as api from "./api.js";
import { h } from "./dom.js";
import { count, duration, quality, tagLink, value } from "./parts.js";

const ROW_HEIGHT = 32;
const SPARE_ROWS = 30;
const MAX_HEIGHT = 15_000_000; // browsers cannot make anything much taller
const TITLES = ["Tag", "Value", "Unit", "Quality", "Changed", "Source", "Description"];
const QUALITIES = [["", "Any"], ["not-good", "Not good"], ["good", "Good"], ["uncertain", "Uncertain"], ["bad", "Bad"]];
const KINDS = [["false", "Site tags"], ["true", "Status tags"], ["", "All"]];

export function tagsPage({ parameters, draw }) {
  const filters = { search: "", quality: "", driver: "", status: "false", ...Object.fromEntries(parameters) };
  let shown = { total: 0, tags: [], offset: 0 };
  let latest = 0;
  let soon;

  const scroller = () => document.getElementById("tag-rows");
  const height = () => Math.min(shown.total * ROW_HEIGHT, MAX_HEIGHT);

  // The row at the top of the view, as a fraction.
  function position() {
    const { scrollTop = 0, clientHeight = 0 } = scroller() ?? {};
    const stretch = (shown.total * ROW_HEIGHT - clientHeight) / (height() - clientHeight);
    return (scrollTop / ROW_HEIGHT) * (stretch > 1 ? stretch : 1);
  }

  async function load() {
    const asked = ++latest;
    const offset = Math.max(0, Math.floor(position()) - SPARE_ROWS);
    const limit = Math.ceil(innerHeight / ROW_HEIGHT) + 2 * SPARE_ROWS;
    const reply = await api.get("tags", { ...filters, offset, limit, details: true });
    if (asked === latest) shown = { ...reply, offset };
  }

  // A failure here is left to the next poll, which reports it.
  function loadSoon() {
    soon ??= setTimeout(async () => {
      const from = position();
      await load().then(draw, () => {});
      soon = undefined;
      if (position() !== from) loadSoon(); // it scrolled on meanwhile
    }, 60);
  }

  function filter(name, text) {
    filters[name] = text;
    history.replaceState(null, "", `#/tags?${new URLSearchParams(filters)}`);
    scroller().scrollTop = 0;
    load().then(draw, () => {});
  }

  function choice(label, name, options) {
    return h("label", {}, label, h("select", { name, onchange: (event) => filter(name, event.target.value) },
      options.map(([key, title]) => h("option", { value: key, selected: key === filters[name] }, title))));
  }

  function row(tag, number, now) {
    const cells = [
      tagLink(tag.name), value(tag.value, tag.type), tag.unit, quality(tag),
      `${duration((now - Date.parse(tag.time)) / 1000)} ago`, tag.owner ?? "memory", tag.description,
    ];
    return h("div.row", { key: tag.name, role: "row", "aria-rowindex": number + 2, class: tag.quality },
      cells.map((cell) => h("span", { role: "cell" }, cell)));
  }

  function view(site) {
    const top = (scroller()?.scrollTop ?? 0) + (shown.offset - position()) * ROW_HEIGHT;
    const search = { type: "search", name: "search", value: filters.search, placeholder: "Name or description" };
    return [
      h("h1", {}, "Tags"),
      h("div.filters", { role: "search" },
        h("label.wide", {}, "Search", h("input", { ...search, oninput: (event) => filter("search", event.target.value) })),
        choice("Quality", "quality", QUALITIES),
        choice("Driver", "driver", [["", "Any"], ...site.drivers.map(({ name }) => [name, name])]),
        choice("Kind", "status", KINDS),
        h("span.quiet", { id: "tag-count", role: "status" }, `${count(shown.total)} ${shown.total === 1 ? "tag" : "tags"}`)),
      h("div.grid", { role: "table", "aria-label": "Tags", "aria-rowcount": shown.total + 1 },
        h("div.row.titles", { role: "row" }, TITLES.map((title) => h("span", { role: "columnheader" }, title))),
        h("div.scroller", { id: "tag-rows", role: "rowgroup", tabindex: 0, onscroll: loadSoon },
          h("div.extent", { style: `height: ${height()}px` },
            h("div", { style: `transform: translateY(${top}px)` },
              shown.tags.map((tag, n) => row(tag, shown.offset + n, Date.parse(site.time))))))),
    ];
  }

  return { load, view };
}
