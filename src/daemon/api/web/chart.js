// A link's measured signal against the one expected.

import { clock, el } from "./dom.js";

/** @typedef {{time: string, measured_dbm: number | null, expected_dbm: number}} Sample */

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...(Node | string)} children */
export function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, `${value}`));
  element.append(...children);
  return element;
}

/** Each sample holds until the next. @param {Sample[]} samples */
export function signalChart(samples) {
  if (samples.length === 0) return el("p.quiet", "No signal level is reported for this link yet.");
  const levels = samples.flatMap((sample) => [sample.measured_dbm ?? sample.expected_dbm, sample.expected_dbm]);
  const high = 10 * Math.ceil((Math.max(...levels) + 1) / 10);
  const low = Math.max(10 * Math.floor((Math.min(...levels) - 1) / 10), high - 80);
  const start = Date.parse(samples[0].time);
  const end = Math.max(Date.now(), Date.parse(samples[samples.length - 1].time) + 1000);
  const x = (/** @type {number} */ time) => 30 + (280 * (time - start)) / (end - start);
  const y = (/** @type {number} */ level) => 8 + (100 * (high - Math.max(level, low))) / (high - low);
  const line = (/** @type {"measured" | "expected"} */ name) => {
    const levelOf = (/** @type {Sample | undefined} */ sample) => sample?.[`${name}_dbm`] ?? null;
    const steps = samples.map((sample, at) => {
      const [level, next] = [levelOf(sample), samples[at + 1]];
      if (level === null) return "";
      return `${levelOf(samples[at - 1]) === null ? "M" : "L"}${x(Date.parse(sample.time))} ${y(level)}H${x(next ? Date.parse(next.time) : end)}`;
    });
    return shape("path", { class: name, d: steps.join("") });
  };
  const rules = [low, (low + high) / 2, high].flatMap((level) => [
    shape("path", { d: `M30 ${y(level)}H310` }),
    shape("text", { x: 24, y: y(level) + 3, "text-anchor": "end" }, `${level}`),
  ]);
  const times = [shape("text", { x: 30, y: 124 }, clock(start)), shape("text", { x: 310, y: 124, "text-anchor": "end" }, clock(end))];
  const key = shape("text", { x: 170, y: 124, "text-anchor": "middle" }, "dBm: measured ——  expected - - -");
  return shape("svg", { class: "chart", viewBox: "0 0 314 128", role: "img", "aria-label": "Measured and expected signal" }, ...rules, ...times, key, line("expected"), line("measured"));
}
