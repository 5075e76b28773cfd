// Keeps the page in step with the controller.

import { askForToken, get, listen, picture } from "./api.js";
import { addressOf, choiceInAddress, isChosen, isLink, nameOf } from "./choice.js";
import { linkDetail, siteDetail } from "./detail.js";
import { button, byId, clock, complain, el, fill } from "./dom.js";
import { MeshMap } from "./map.js";
import { panel } from "./panel.js";
import { offerSearch } from "./search.js";
import { showTable, toggleTable } from "./table.js";

/** @type {MeshMap | undefined} */
let map;
let choice = choiceInAddress();
/** @type {any[]} The properties of every site and link that is drawn. */
let items = [];
/** @type {string | null} The time shown, unless it is now. */
let time = null;
/** @type {string[]} */
let times = [];
/** @type {any} */
let plan = null;
/** @type {Map<string, string>} What each part was last drawn from. */
const sources = new Map();
let [isBusy, isDue, isFailing] = [false, false, false];

/** Whether a part must be drawn anew. Leaving it alone keeps its focus and its clicks. @param {string} part @param {unknown} source */
function isStale(part, source) {
  const [old, text] = [sources.get(part), JSON.stringify(source)];
  sources.set(part, text);
  return old !== text;
}

/** @type {import("./choice.js").Choose} */
function choose(next) {
  location.hash = addressOf(next);
}

function followAddress() {
  choice = choiceInAddress();
  document.querySelector("aside")?.scrollTo(0, 0);
  refresh();
}

/** The clipboard is open only to a page that is local or has TLS. @param {HTMLElement} pressed */
async function share(pressed) {
  const copied = navigator.clipboard?.writeText(location.href).then(() => true, () => false);
  pressed.textContent = (await copied) ? "Copied" : "Copy the page's address";
}

/** @param {any} timeline */
function showTimeline({ past, forecast, shades }) {
  times = [...past, ...forecast];
  const [slider, now] = [byId("slider"), past.length - 1];
  const at = time && times.includes(time) ? times.indexOf(time) : now;
  byId("time").hidden = past.length === 0;
  if (past.length === 0) return;
  Object.assign(slider, { max: times.length - 1, value: at });
  slider.style.setProperty("--now", `${(100 * now) / Math.max(times.length - 1, 1)}%`);
  const minutes = Math.round((Date.parse(times[at]) - Date.parse(times[now])) / 60_000);
  fill(byId("shown"), `${clock(times[at])} · ${minutes === 0 ? "latest map" : minutes < 0 ? `${-minutes} min earlier` : `forecast, +${minutes} min`}`);
  fill(byId("first"), clock(times[0]));
  fill(byId("last"), clock(times[times.length - 1]));
  byId("now").classList.toggle("primary", time === null);
  const swatch = (/** @type {any} */ shade) => {
    const span = el("span", `${shade.from_mm_h}`);
    span.style.borderColor = shade.colour;
    return span;
  };
  fill(byId("shades"), el("h3", "Rain, mm/h"), el("p", ...shades.map(swatch)));
}

async function showDetail() {
  const chosen = choice;
  const about = chosen && items.find((item) => isChosen(chosen, item));
  if (isStale("choice", chosen)) map?.mark(chosen);
  if (!isStale("detail", [chosen, about, about && plan?.id])) return;
  const close = button("Close", () => choose(null), "plain.quiet");
  if (about) {
    const copy = button("Copy link", () => share(copy), "plain.quiet");
    const heading = el("div.row", el("h2", nameOf(about)), el("span.tools", copy, close));
    fill(byId("detail"), heading, ...(isLink(about) ? await linkDetail(about, plan) : await siteDetail(about, items, choose)));
  } else {
    fill(byId("detail"), el("div.row", el("p.quiet", "The mesh has no such site or link at present."), close));
  }
  byId("detail").hidden = !chosen;
}

async function load() {
  const query = time ? `?${new URLSearchParams({ time })}` : "";
  const routes = ["status", "timeline", `network.geojson${query}`, "risks", "advice", "events?limit=6"];
  const [status, timeline, network, risks, advice, events] = await Promise.all(routes.map(get));
  if (status.plan && status.plan.id !== plan?.id) plan = await get(`plans/${status.plan.id}`);
  if (!map) {
    map = new MeshMap(network, choose);
    if (timeline.map.tiles && !network.floor_plan) map.showTiles(timeline.map.tiles, timeline.map.attribution);
  }
  map.show(network.features);
  items = network.features.map((/** @type {any} */ feature) => feature.properties);
  showTable(items);
  showTimeline(timeline);
  if (isStale("panel", [status, events, advice])) fill(byId("panel"), ...panel({ status, plan, risks, advice, events: events.items }, choose));
  if (isStale("advice", advice)) map.showAdvice(advice);
  if (isStale("coverage", status.coverage)) map.showCoverage(status.coverage && (await get("coverage")));
  byId("coverage-key").hidden = !status.coverage;
  const hasRain = timeline.corners && status.radar && (query || !status.radar.stale);
  if (isStale("rain", [query, status.radar, timeline.corners])) map.showRain(hasRain ? await picture(`rain.png${query}`) : null, timeline.corners);
  await showDetail();
}

/** Loads once at a time, and once more if there was news meanwhile. */
async function refresh() {
  isDue = true;
  if (isBusy) return;
  isBusy = true;
  while (isDue) {
    isDue = false;
    const began = performance.now();
    try {
      await load();
      if (isFailing) complain();
      isFailing = false;
    } catch (error) {
      complain(error);
      sources.clear();
      isFailing = true;
    }
    // A large mesh is asked about less often.
    await new Promise((resolve) => setTimeout(resolve, Math.max(100, performance.now() - began)));
  }
  isBusy = false;
}

/** @param {string | null} next */
function goTo(next) {
  time = next;
  refresh();
}

addEventListener("hashchange", followAddress);
offerSearch(() => items, choose);
byId("open-table").addEventListener("click", () => toggleTable(true));
byId("slider").addEventListener("input", () => goTo(times[byId("slider").valueAsNumber]));
byId("now").addEventListener("click", () => goTo(null));
byId("sign-in").addEventListener("click", () => askForToken().then(refresh));
byId("legend").toggleAttribute("open", innerWidth > 1100);
// Levels and a rollout's steps change without an event.
setInterval(() => document.hidden || refresh(), 3000);
refresh();
listen(refresh);
