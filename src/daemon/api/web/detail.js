// The link or site that was clicked, and what an operator can do with it.

import { command, get } from "./api.js";
import { signalChart } from "./chart.js";
import { button, el, figures } from "./dom.js";

/** @param {number | null | undefined} value @param {number} [digits] */
const shown = (value, digits = 0) => value?.toFixed(digits) ?? "–";

/** @param {any} link @param {any} plan */
export async function linkDetail(link, plan) {
  const { a, b } = link;
  const samples = await get(`signal?${new URLSearchParams({ a, b, since: new Date(Date.now() - 86_400_000).toISOString() })}`);
  const planned = [...(plan?.links ?? []), ...(plan?.dropped ?? [])].find((other) => other.a === a && other.b === b);
  const facts = [link.up ? "Up" : link.in_force ? "Down" : "Not set up", `${shown(link.length_m / 1000, 2)} km`, link.fixed ? "fixed" : "steerable", link.bridge && "a bridge", link.rule !== "free" && link.rule];
  const rule = (/** @type {string} */ label, /** @type {string} */ name) => link.rule !== name && button(label, () => command({ command: "link", a, b, rule: name }));
  return [
    el("p.quiet", facts.filter(Boolean).join(" · ")),
    figures([[shown(link.margin_db, 1), "dB margin"], [shown(link.attenuation_db, 1), "dB of rain"], [shown(link.capacity_mbps), "Mbit/s"]]),
    link.down_in_min != null && el("p.alarm", `Likely down ${soon(link.down_in_min)}.`),
    signalChart(samples),
    planned && el("p.quiet", `In the plan: ${planned.reason}.`),
    el("div.actions", rule("Pin", "pinned"), rule("Forbid", "forbidden"), rule("Release", "free")),
  ];
}

/** @param {number} minutes */
export function soon(minutes) {
  return minutes === 0 ? "now" : `in ${minutes} min`;
}

/** @param {any} site @param {any[]} links @param {(choice: import("./map.js").Choice) => void} choose */
export function siteDetail(site, links, choose) {
  const facts = [site.gateway && "Gateway", site.reachable ? "reachable" : "cut off", site.cut_site && "a cut site", site.maintenance && "in maintenance"];
  const row = (/** @type {any} */ { a, b, up, margin_db: margin }) =>
    el("li.row", button(a === site.id ? b : a, () => choose({ a, b }), "plain"), el("span.quiet", up ? `${shown(margin, 1)} dB` : "not up"));
  return [
    el("p.quiet", facts.filter(Boolean).join(" · ")),
    site.down_in_min != null && el("p.alarm", `Likely cut off ${soon(site.down_in_min)}.`),
    el("ul", ...links.filter(({ a, b }) => a === site.id || b === site.id).slice(0, 30).map(row)),
    el("div.actions", button(site.maintenance ? "End maintenance" : "Begin maintenance", () => command({ command: "maintenance", site: site.id, on: !site.maintenance }))),
  ];
}
