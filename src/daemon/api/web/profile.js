// A link seen from the side: the terrain, the beam and its first Fresnel zone.

import { shape } from "./chart.js";
import { el } from "./dom.js";

/** @typedef {{distance_km: number, surface_m: number | null, earth_bulge_m: number, beam_m: number, fresnel_m: number}} Point */
/** @typedef {{clear: boolean, clearance_m: number, fresnel_share: number, tightest_at_km: number, raise_m?: {a: number, b: number, both: number}}} Clearance */

const PLOT = { left: 34, right: 310, top: 8, bottom: 108 };

/** @param {{a: string, b: string}} link @param {Clearance | null} clearance */
function verdict({ a, b }, clearance) {
  if (!clearance) return el("p.quiet", "Its line of sight is unknown, because the terrain has no data on the way.");
  const { clearance_m, fresnel_share, tightest_at_km, raise_m } = clearance;
  if (!raise_m) return el("p", `It clears the terrain by ${clearance_m.toFixed(1)} m, and by ${Math.round(100 * fresnel_share)}% of the Fresnel zone where it is tightest.`);
  return el("p.alarm", `The terrain blocks it ${tightest_at_km.toFixed(2)} km from ${a}. To clear it, raise ${a} by ${raise_m.a} m, ${b} by ${raise_m.b} m, or both by ${raise_m.both} m.`);
}

/** @param {{a: string, b: string}} link @param {{clearance: Clearance | null, points: Point[]}} profile */
export function profileChart(link, { clearance, points }) {
  const ground = (/** @type {Point} */ point) => (point.surface_m === null ? null : point.surface_m + point.earth_bulge_m);
  const heights = points.flatMap((point) => [ground(point) ?? point.beam_m, point.beam_m - point.fresnel_m, point.beam_m + point.fresnel_m]);
  const [low, high] = [Math.floor(Math.min(...heights) - 1), Math.ceil(Math.max(...heights))];
  const length = points[points.length - 1].distance_km;
  const x = (/** @type {number} */ km) => PLOT.left + ((PLOT.right - PLOT.left) * km) / length;
  const y = (/** @type {number} */ metres) => PLOT.top + ((PLOT.bottom - PLOT.top) * (high - metres)) / (high - low);
  const line = (/** @type {Point[]} */ along, /** @type {(point: Point) => number} */ height) => along.map((point) => `${x(point.distance_km)} ${y(height(point))}`).join("L");

  const upperEdge = line(points, (point) => point.beam_m + point.fresnel_m);
  const lowerEdge = line([...points].reverse(), (point) => point.beam_m - point.fresnel_m);
  const masts = [points[0], points[points.length - 1]].map((end) => `M${x(end.distance_km)} ${y(ground(end) ?? low)}V${y(end.beam_m)}`);
  const voids = points.filter((point) => point.surface_m === null).map((point) => `M${x(point.distance_km)} ${PLOT.top}V${PLOT.bottom}`);
  const zone = !clearance ? "unknown" : clearance.clear ? "clear" : "blocked";
  const chart = shape(
    "svg",
    { class: "chart", viewBox: "0 0 314 128", role: "img", "aria-label": "The terrain under the link, and its Fresnel zone" },
    shape("path", { d: voids.join("") }),
    shape("path", { class: "ground", d: `M${PLOT.left} ${PLOT.bottom}L${line(points, (point) => ground(point) ?? low)}V${PLOT.bottom}Z` }),
    shape("path", { class: "mast", d: masts.join("") }),
    shape("path", { class: `fresnel ${zone}`, d: `M${upperEdge}L${lowerEdge}Z` }),
    ...[low, high].map((metres) => shape("text", { x: PLOT.left - 5, y: y(metres) + 3, "text-anchor": "end" }, `${metres}`)),
    shape("text", { x: PLOT.left, y: 124 }, link.a.slice(0, 12)),
    shape("text", { x: (PLOT.left + PLOT.right) / 2, y: 124, "text-anchor": "middle" }, "metres above sea level"),
    shape("text", { x: PLOT.right, y: 124, "text-anchor": "end" }, link.b.slice(0, 12)),
  );
  return [chart, verdict(link, clearance)];
}
