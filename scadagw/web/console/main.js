// The frame: it follows the address bar, polls for the page in view, and says when that fails.

import * as api from "./api.js";
import { commandsPage } from "./commands.js";
import { signIn, withdrawConfirmation } from "./dialogs.js";
import { h, render } from "./dom.js";
import { driverPage } from "./driver.js";
import { overviewPage } from "./overview.js";
import { badge, stamp } from "./parts.js";
import { tagPage } from "./tag.js";
import { tagsPage } from "./tags.js";

const PERIOD = 1000;
const STALE_AFTER = 5000;
const PAGES = { "": overviewPage, tags: tagsPage, tag: tagPage, driver: driverPage, commands: commandsPage };
const MENU = [["", "Overview"], ["tags", "Tags"], ["commands", "Commands"]];

const [header, banner, main] = ["header", "banner", "page"].map((id) => document.getElementById(id));
let site, page, section, leaving, failure;
let answeredAt = Date.now();
let visit = 0;

// A page is `{ load(), view(site) }`. It is given its part of the address, a way to redraw, and a signal to end.
function enter() {
  const [path, query] = location.hash.slice(2).split("?");
  const [first, name = ""] = path.split("/");
  withdrawConfirmation();
  leaving?.abort();
  leaving = new AbortController();
  section = Object.hasOwn(PAGES, first) ? first : "";
  const parameters = new URLSearchParams(query);
  page = PAGES[section]({ name: decodeURIComponent(name), parameters, draw, signal: leaving.signal });
  main.replaceChildren();
  if (visit++) main.focus();
  poll(page);
}

async function poll(polled) {
  if (polled !== page) return;
  try {
    const [described] = await Promise.all([api.get("drivers", { events: false }), loadPage(polled)]);
    site = withRates(described, site);
    [answeredAt, failure] = [Date.now(), undefined];
  } catch (error) {
    failure = error;
  }
  draw();
  setTimeout(poll, PERIOD, polled);
}

async function loadPage(polled) {
  try {
    await polled.load?.();
    [polled.isLoaded, polled.problem] = [true, undefined];
  } catch (error) {
    if (![400, 404].includes(error.status)) throw error;
    polled.problem = error.message;
  }
}

function withRates(now, before) {
  const seconds = before ? (Date.parse(now.time) - Date.parse(before.time)) / 1000 : 0;
  const earlier = new Map(before?.drivers.map((driver) => [driver.name, driver]));
  for (const driver of now.drivers) {
    const was = earlier.get(driver.name);
    const rate = (key) => Math.max(0, driver.statistics[key] - was.statistics[key]) / seconds;
    driver.rates = was && seconds > 0.5 ? { sent: rate("bytes_sent"), received: rate("bytes_received") } : was?.rates;
  }
  return now;
}

function draw() {
  // A tab that was asleep has had no failure, but no answer either.
  const isStale = Boolean(failure) || Date.now() - answeredAt > STALE_AFTER;
  document.title = `${isStale ? "NO CONTACT · " : ""}${site?.site ?? ""} scadagw`;
  document.body.classList.toggle("stale", isStale);
  main.inert = isStale;
  if (isStale) withdrawConfirmation();
  render(header, headerView(isStale));
  render(banner, isStale ? lossView() : site && alarms());
  if (page.problem) render(main, h("p.problem", {}, page.problem));
  else if (site && page.isLoaded) render(main, page.view(site));
}

// Starting afresh drops what the token showed, and the streams that it opened.
function signOut() {
  api.token.set(null);
  location.reload();
}

function headerView(isStale) {
  const current = { tag: "tags", driver: "" }[section] ?? section;
  return [
    h("span.brand", {}, "scadagw"),
    h("strong.site", {}, site?.site),
    h("nav", {}, MENU.map(([path, title]) => h("a", { href: `#/${path}`, "aria-current": path === current && "page" }, title))),
    site?.pair && !isStale && h("span.role", {}, site.role),
    h("span.clock", {}, isStale ? "no contact" : site && `${stamp(site.time).slice(0, 19)} UTC`),
    api.token.get()
      ? h("button", { onclick: signOut }, site?.access === "command" ? "Sign out" : "Sign out (read only)")
      : h("button", { onclick: () => signIn() }, "Sign in"),
  ];
}

function lossView() {
  if (failure?.status === 401) return h("p.doubt", {}, badge("doubt", "Sign in to see this gateway."));
  const why = failure?.status ? `The gateway refuses: ${failure.message}.` : "No contact with the gateway.";
  const since = site && ` Nothing below is live: it is as it was at ${stamp(site.time).slice(11, 19)} UTC.`;
  return h("p.bad", {}, badge("bad", why), since);
}

function alarms() {
  const { journal, pair, role } = site;
  const overflowed = Object.keys(journal.queues).filter((name) => journal.queues[name].overflow);
  return [
    journal.alarm && ["bad", `The journal cannot use its disk (${journal.alarm}). New events are only in memory.`],
    overflowed.length && ["bad", `Events were dropped from the queue of ${overflowed.join(", ")}.`],
    pair?.alarm && ["doubt", `Pair: ${pair.alarm}.`],
    role === "standby" && ["off", "This is the standby. It polls nothing, and sends no command or event."],
  ].filter(Boolean).map(([level, text]) => h("p", { class: level }, badge(level, text)));
}

addEventListener("hashchange", enter);
document.addEventListener("visibilitychange", draw);
enter();
