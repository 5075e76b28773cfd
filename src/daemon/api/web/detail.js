// The link or site that was clicked, and what an operator can do with it.

import { command, get } from "./api.js";
import { signalChart } from "./chart.js";
import { choiceOf, isLink, nameOf } from "./choice.js";
import { button, el, figures } from "./dom.js";
import { profileChart } from "./profile.js";

/** @param {number | null | undefined} value @param {number} [digits] */
const shown = (value, digits = 0) => value?.toFixed(digits) ?? "–";

/**
 * A sentence about the ends that have a figure, if any has.
 * @param {any} link @param {(number | null)[] | undefined} values @param {(ends: string) => string} sentence @param {string} unit
 */
function atEnds(link, values, sentence, unit) {
  const known = [link.a, link.b].flatMap((site, end) => (values?.[end] == null ? [] : [`${values[end]}${unit} at ${site}`]));
  return known.length > 0 && el("p", sentence(known.join(" and ")));
}

/** @param {any} link @param {any} plan */
export async function linkDetail(link, plan) {
  const named = choiceOf(link);
  const samples = await get(`signal?${new URLSearchParams({ ...named, since: new Date(Date.now() - 86_400_000).toISOString() })}`);
  const planned = [...(plan?.links ?? []), ...(plan?.dropped ?? [])].find((other) => nameOf(other) === nameOf(link));
  const isRadio = link.medium === "radio";
  // A link of the past may be gone from the network, and then has no profile.
  const profile = isRadio && (await get(`profile?${new URLSearchParams(named)}`).catch(() => null));
  const carrier = isRadio ? [link.frequency_ghz && `${link.frequency_ghz} GHz`, link.fixed ? "fixed" : "steerable", link.sectors?.some(Boolean) && "on a sector radio"] : [link.medium];
  const facts = [link.up ? "Up" : link.in_force || link.reported_down ? "Down" : "Not set up", `${shown(link.length_m / 1000, 2)} km`, ...carrier, link.bridge && "a bridge", link.rule !== "free" && link.rule];
  const rule = (/** @type {string} */ label, /** @type {string} */ name) => link.rule !== name && button(label, () => command({ command: "link", ...named, rule: name }));
  return [
    el("p.quiet", facts.filter(Boolean).join(" · ")),
    figures([[shown(link.margin_db, 1), "dB margin"], [shown(link.attenuation_db, 1), "dB of rain"], [shown(link.capacity_mbps), "Mbit/s"]]),
    atEnds(link, link.rssi_dbm, (ends) => `Its level is ${ends}.`, " dBm"),
    atEnds(link, link.raised_costs, (ends) => `To keep traffic off it, its cost is raised to ${ends}.`, ""),
    link.down_in_min != null && el("p.alarm", `Likely down ${soon(link.down_in_min)}.`),
    link.fade_warning && el("p.alarm", "Its signal is fading, and it may fail within minutes."),
    isRadio && signalChart(samples),
    ...(profile ? profileChart(link, profile) : []),
    planned && el("p.quiet", `In the plan: ${planned.reason}.`),
    el("div.actions", rule("Pin", "pinned"), rule("Forbid", "forbidden"), rule("Release", "free")),
  ];
}

/** @param {number} minutes */
export function soon(minutes) {
  return minutes === 0 ? "now" : `in ${minutes} min`;
}

const CAUSES = { rain: "rain", site: "the site itself", upstream: "a site upstream", unknown: "cause unknown" };

/** @param {{since: string, until: string | null, cause: keyof CAUSES}} outage */
function outageRow({ since, until, cause }) {
  const began = new Date(since).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const length = until ? `for ${Math.ceil((Date.parse(until) - Date.parse(since)) / 60_000)} min` : "until now";
  return el("li", el("small", `Down ${began} ${length} · ${CAUSES[cause]}`));
}

/** @param {any} site @param {any[]} items @param {import("./choice.js").Choose} choose */
export async function siteDetail(site, items, choose) {
  const outages = await get(`outages?${new URLSearchParams({ site: site.id, limit: "5" })}`);
  const reach = !site.reachable ? "cut off" : site.protected === false ? "one path" : site.protected_by_tunnel ? "its second path is a tunnel" : "reachable";
  const facts = [site.gateway && "Gateway", reach, site.cut_site && "a cut site", site.located === false && "position unknown", site.maintenance && "in maintenance"];
  const links = items.filter((item) => isLink(item) && (item.a === site.id || item.b === site.id));
  const row = (/** @type {any} */ link) => {
    const peer = (link.a === site.id ? link.b : link.a) + (link.id == null ? "" : ` (${link.id})`);
    const state = !link.up ? (link.in_force || link.reported_down ? "down" : "not set up") : link.medium === "radio" ? `${shown(link.margin_db, 1)} dB` : link.medium;
    return el("li.row", button(peer, () => choose(choiceOf(link)), "plain"), el("span.quiet", state));
  };
  return [
    el("p.quiet", facts.filter(Boolean).join(" · ")),
    site.down_in_min != null && el("p.alarm", `Likely cut off ${soon(site.down_in_min)}.`),
    outages.items.length > 0 && el("ul", ...outages.items.map(outageRow)),
    el("ul", ...links.slice(0, 30).map(row), links.length > 30 && el("li.quiet", `and ${links.length - 30} more`)),
    el("div.actions", button(site.maintenance ? "End maintenance" : "Begin maintenance", () => command({ command: "maintenance", site: site.id, on: !site.maintenance }))),
  ];
}
