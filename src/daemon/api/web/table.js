// Every site and link as a table, the worst first.

import { getAll } from "./api.js";
import { addressOf, choiceOf, isLink, nameOf } from "./choice.js";
import { button, byId, complain, el, fill } from "./dom.js";
import { matching } from "./search.js";

/** A column's title, the value that sorts a row, and its text. @typedef {[string, (item: any) => number | string, (item: any) => string]} Column */

const ROWS_AT_ONCE = 200;

/** Each state with its test, from the worst down. @type {[string, (item: any) => unknown][]} */
const SITE_STATES = [
  ["down", (site) => site.outage],
  ["no path", (site) => !site.reachable],
  ["rain coming", (site) => site.down_in_min != null],
  ["one path", (site) => site.protected === false],
  ["relies on a tunnel", (site) => site.protected_by_tunnel],
  ["up", () => true],
];
/** @type {[string, (item: any) => unknown][]} */
const LINK_STATES = [
  ["down", (link) => !link.up && (link.in_force || link.reported_down)],
  ["fading", (link) => link.fade_warning || link.down_in_min != null],
  ["bridge", (link) => link.bridge],
  ["up", (link) => link.up],
  ["not set up", () => true],
];

/** @param {any} item */
function stateOf(item) {
  const states = isLink(item) ? LINK_STATES : SITE_STATES;
  const rank = states.findIndex(([, holds]) => holds(item));
  return { rank, name: states[rank][0] };
}

/** @type {Map<string, number | null>} */
let availability = new Map();

/** @param {string} title @param {(item: any) => number | null | undefined} value @param {number} digits @returns {Column} */
const figure = (title, value, digits) => [title, (item) => value(item) ?? Infinity, (item) => value(item)?.toFixed(digits) ?? "–"];

/** @type {Column} */
const STATE = ["State", (item) => stateOf(item).rank, (item) => stateOf(item).name + (item.outage ? ` (${item.outage.cause})` : "")];

/** The third column breaks ties in the order of any other. @type {Record<string, Column[]>} */
const COLUMNS = {
  Sites: [["Site", nameOf, nameOf], STATE, figure("Availability %", (site) => availability.get(site.id), 3)],
  Links: [
    ["Link", nameOf, nameOf],
    STATE,
    figure("Margin dB", (link) => link.margin_db, 1),
    figure("km", (link) => link.length_m / 1000, 2),
    ["Medium", (link) => link.frequency_ghz ?? 0, (link) => (link.frequency_ghz ? `${link.frequency_ghz} GHz` : link.medium)],
  ],
};

const names = new Intl.Collator([], { numeric: true });

/** @param {number | string} one @param {number | string} other */
const compare = (one, other) => (typeof one === "string" ? names.compare(one, `${other}`) : Number(one > Number(other)) - Number(one < Number(other)));

const view = { kind: "Sites", column: 1, direction: 1, rows: ROWS_AT_ONCE };
/** @type {any[]} */
let items = [];
let drawnFrom = "";

/** @param {Partial<typeof view>} changes */
function change(changes) {
  Object.assign(view, { rows: ROWS_AT_ONCE }, changes);
  draw();
}

/** @param {Column} column @param {number} at */
function heading([title], at) {
  const isSorted = at === view.column;
  const cell = el("th", button(title, () => change({ column: at, direction: isSorted ? -view.direction : 1 }), "plain"));
  if (isSorted) cell.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
  return cell;
}

/** @param {any} item @param {string[]} cells */
function row(item, [name, ...cells]) {
  const link = Object.assign(el("a", name), { href: addressOf(choiceOf(item)) });
  link.addEventListener("click", () => toggleTable(false));
  return el(stateOf(item).rank === 0 ? "tr.bad" : "tr", el("td", link), ...cells.map((text) => el("td", text)));
}

function draw() {
  const columns = COLUMNS[view.kind];
  const by = (/** @type {number} */ at, /** @type {any} */ one, /** @type {any} */ other) => compare(columns[at][1](one), columns[at][1](other));
  const wanted = matching(items.filter((item) => isLink(item) === (view.kind === "Links")), byId("filter").value);
  wanted.sort((one, other) => view.direction * by(view.column, one, other) || by(2, one, other) || by(0, one, other));
  const shown = wanted.slice(0, view.rows);
  const cells = shown.map((item) => columns.map(([, , text]) => text(item)));
  // Leaving it alone keeps its focus and its clicks.
  const source = JSON.stringify([view, wanted.length, cells]);
  if (source === drawnFrom) return;
  drawnFrom = source;
  fill(byId("kinds"), ...Object.keys(COLUMNS).map((kind) => button(kind, () => change({ kind, column: 1, direction: 1 }), kind === view.kind ? "primary" : undefined)));
  const more = wanted.length > shown.length && button(`Show more (${wanted.length - shown.length} left)`, () => change({ rows: view.rows + ROWS_AT_ONCE }));
  fill(byId("rows"), el("table", el("thead", el("tr", ...columns.map(heading))), el("tbody", ...shown.map((item, at) => row(item, cells[at])))), more);
}

/** @param {any[]} latest The properties of every site and link. */
export function showTable(latest) {
  items = latest;
  if (!byId("table").hidden) draw();
}

/** @param {boolean} isOpen */
export async function toggleTable(isOpen) {
  byId("table").hidden = !isOpen;
  if (!isOpen) return;
  draw();
  const sites = await getAll("availability").catch((error) => complain(error) ?? []);
  availability = new Map(sites.map((site) => [site.site, site.availability === null ? null : 100 * site.availability]));
  draw();
}

byId("filter").addEventListener("input", () => change({}));
byId("close-table").addEventListener("click", () => toggleTable(false));
