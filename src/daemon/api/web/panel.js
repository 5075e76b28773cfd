// The side panel: the state, the plan, the rollout, the risks and the news.

import { command } from "./api.js";
import { choiceOf, nameOf } from "./choice.js";
import { soon } from "./detail.js";
import { button, clock, counted, el, figures } from "./dom.js";

/** @typedef {import("./choice.js").Choose} Choose */

/** @param {string} title @param {...import("./dom.js").Child} children */
const section = (title, ...children) => el("section", el("h3", title), ...children);

/** @param {any[]} items @param {number} most @param {(item: any) => import("./dom.js").Child[]} draw */
function list(items, most, draw) {
  const rest = items.length > most && el("li.quiet", `and ${items.length - most} more`);
  return items.length > 0 && el("ul", ...items.slice(0, most).map((item) => el("li", ...draw(item))), rest);
}

/** @param {any} status */
function stateSection(status) {
  const { state, radar, coverage } = status;
  const rain = !radar ? "no radar" : `radar of ${clock(radar.time)}${radar.stale ? ", too old" : ""}`;
  return el(
    "section",
    el(`p.state.${state}`, { redundant: "Redundant", at_risk: "At risk", disconnected: "Disconnected" }[/** @type {"at_risk"} */ (state)]),
    el("p.quiet", `${counted(status.sites, "site")} · ${status.mode} mode · ${rain}`),
    figures([[status.links_up, "links up"], [status.unreachable.length, "cut off"], [status.cut_sites.length, "cut sites"], [status.bridges.length, "bridges"]]),
    coverage && el(coverage.state === "normal" ? "p.quiet" : "p.alarm", `Coverage: ${coverage.state}, least margin ${coverage.least_margin_db ?? "no"} dB`),
    status.silent.length > 0 && el("p.alarm", `No recent report from ${counted(status.silent.length, "site")}.`),
    status.database_error && el("p.alarm", `The database cannot be written: ${status.database_error}`),
  );
}

/** @param {any} status @param {any} plan @param {Choose} choose */
function planSection(status, plan, choose) {
  const changes = [...plan.links.filter((/** @type {any} */ link) => link.new), ...plan.dropped];
  const { rollout } = status;
  const left = rollout ? rollout.left.length + rollout.moves.flatMap((/** @type {any} */ move) => [...move.add, ...move.drop]).length : 0;
  const waits = status.awaiting_approval === plan.id;
  const isPaused = rollout?.stage === "paused" || status.restored_plan !== null;
  const steps = new Set(rollout?.moves.map((/** @type {any} */ move) => move.step));
  const stage = !rollout ? "advice only" : waits ? "waits for approval" : [...steps].join(", ") || (rollout.stage === "done" ? "carried out" : rollout.stage);
  return section(
    `Plan ${plan.id} · ${stage}`,
    left > 0 && Object.assign(el("progress"), { max: Math.max(changes.length, left), value: Math.max(changes.length - left, 0.3) }),
    plan.faults.length > 0 && el("p.alarm", `It cannot be pushed: ${plan.faults[0]}.`),
    rollout?.stage === "blocked" && el("p.alarm", rollout.left[0]?.reason ?? `Waiting for ${counted(rollout.waiting_for.length, "site")}.`),
    list(changes, 4, (link) => [button(`${link.new ? "Set up" : "Drop"} ${nameOf(link)}`, () => choose(choiceOf(link)), "plain"), el("small", link.reason)]) || el("p.quiet", "It moves no antenna."),
    rollout &&
      el(
        "div.actions",
        waits && button("Approve", () => command({ command: "approve", plan: plan.id }), "primary"),
        button(isPaused ? "Resume" : "Pause", () => command({ command: isPaused ? "resume" : "pause" })),
      ),
  );
}

/** @param {{status: any, plan: any, risks: any, advice: any, events: any[]}} data @param {Choose} choose */
export function panel({ status, plan, risks, advice, events }, choose) {
  const named = (/** @type {string[]} */ [a, b, id]) => {
    const item = b ? { a, b, id } : { id: a };
    return button(nameOf(item), () => choose(choiceOf(item)), "plain");
  };
  const warning = (/** @type {any} */ { site, a, b, id, down_in_min: minutes }) => [el("div.row", named(site ? [site] : [a, b, id]), el("span.quiet", `${site ? "cut off" : "down"} ${soon(minutes)}`))];
  const weak = (/** @type {any} */ { at, sites_behind: behind }) => [el("div.row", named(at), el("span.quiet", `${counted(behind, "site")} behind`))];
  return [
    stateSection(status),
    status.sites_down.length > 0 && section("Down", list(status.sites_down, 4, (site) => [named([site])])),
    status.warnings.length > 0 && section("Likely within the hour", list(status.warnings, 4, warning)),
    plan && planSection(status, plan, choose),
    risks.now.weak_points.length > 0 && section("One failure away", list(risks.now.weak_points, 4, weak)),
    advice?.instructions.length > 0 && section("What to build", list(advice.instructions, 3, (step) => [el("small", step)])),
    section("Events", list(events, 6, ({ time, message }) => [el("small", el("time", clock(time)), message)])),
  ];
}
