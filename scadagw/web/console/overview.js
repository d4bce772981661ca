// Devices on the left, control centres on the right, and the gateway between them.

import { h } from "./dom.js";
import { badge, count, driverLink, facts, linkState, rate } from "./parts.js";

export function overviewPage() {
  return { view };
}

function view(site) {
  const troubled = site.drivers.filter((driver) => driver.state !== "standby" && linkState(driver)[0] !== "good");
  const side = (title, name, takesValues) => {
    const drivers = site.drivers.filter((driver) => driver.takes_values === takesValues);
    return h("section.side", { class: name, "aria-label": title },
      h("h2", {}, title),
      drivers.length ? drivers.map(bay) : h("p.quiet", {}, "None"));
  };
  return [
    h("h1", {}, "Overview"),
    h("p.summary", {}, troubled.length
      ? [badge("doubt", `${troubled.length} of ${site.drivers.length} links not communicating:`),
        troubled.slice(0, 12).map((driver) => [" ", driverLink(driver.name)]), troubled.length > 12 && " …"]
      : site.role === "standby" ? badge("off", "Standing by") : badge("good", "No link is in trouble")),
    h("div.picture", {}, side("Devices", "devices", true), gateway(site), side("Control centres", "centres", false)),
  ];
}

function bay(driver) {
  const [level, state] = linkState(driver);
  const where = [driver.connected_to, driver.listening_on, driver.addresses].find((each) => each.length) ?? [];
  const flow = driver.rates && (driver.takes_values ? driver.rates.received : driver.rates.sent);
  const back = driver.rates && (driver.takes_values ? driver.rates.sent : driver.rates.received);
  return h("div.bay", { key: driver.name, class: level, id: `link-${driver.name}` },
    h("div.card", {},
      h("h3", {}, driverLink(driver.name), h("span.quiet", {}, driver.type)),
      h("p.address", {}, where.join(", ")),
      h("p", {}, badge(level, state)),
      (!driver.takes_values || driver.backlog > 0) && h("p.backlog", {}, `Backlog: ${count(driver.backlog)} events`),
      driver.last_error && h("p.error", { class: level === "good" && "quiet" }, `Last error: ${driver.last_error}`)),
    h("div.wire", {}, h("span", {}, `${rate(flow)} →`), h("hr", {}), h("span", {}, `← ${rate(back)}`)));
}

function gateway(site) {
  const waiting = Object.values(site.journal.queues).reduce((sum, queue) => sum + queue.backlog, 0);
  return h("section.gateway", { "aria-label": "Gateway" },
    h("h2", {}, "Gateway"),
    h("div.card", {},
      h("h3", {}, site.site),
      facts([
        ["Tags", h("a", { href: "#/tags" }, count(site.tags))],
        ["Journal", site.journal.alarm ? badge("bad", "in memory") : badge("good", "on disk")],
        ["Waiting", `${count(waiting)} events`],
        ["Role", site.pair && site.role],
        ["Pair", site.pair && (site.pair.alarm ? badge("doubt", "apart") : badge("good", "in step"))],
      ]),
      h("p", {}, h("a", { href: "#/tags?quality=not-good" }, "Tags that are not good"))));
}
