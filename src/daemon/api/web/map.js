// Draws the mesh, the rain, the coverage and the advice.

import { choiceOf } from "./choice.js";
import { el } from "./dom.js";

/** @typedef {import("./choice.js").Choice} Choice */
/** @typedef {{geometry: {type: string, coordinates: any}, properties: any}} Feature */

const theme = getComputedStyle(document.documentElement);
const [AMPLE, FAIR, THIN, DOWN, WIRED, ADVISED, GROUND] = ["ample", "fair", "thin", "down", "wired", "advised", "ground"].map((name) => theme.getPropertyValue(`--${name}`).trim());

/** Up to this many sites have their names shown. */
const FEW = 60;

/** @param {number[]} coordinates @returns {L.LatLngTuple} */
const flipped = ([x, y]) => [y, x];

/** @param {any} position @returns {L.LatLngTuple} */
const placed = (position) => [position.lat ?? position.y_m, position.lon ?? position.x_m];

/** @param {any} link @param {number} scale @returns {L.PathOptions[]} From the lowest stroke up. */
function strokes(link, scale) {
  const margin = link.margin_db ?? Infinity;
  if (!link.in_force && !link.up && !link.reported_down) {
    return [{ color: link.planned ? "#fff" : "#66748c", weight: 1.5 * scale, dashArray: "6 6", opacity: 0.85 }];
  }
  if (!link.up) return [{ color: DOWN, weight: 3 * scale, dashArray: "0 7" }];
  if (link.medium !== "radio") return [{ color: WIRED, weight: 2.5 * scale, opacity: 0.9, dashArray: link.medium === "tunnel" ? "8 4 1 4" : undefined }];
  const color = margin > 15 ? AMPLE : margin > 6 ? FAIR : THIN;
  const line = { color, weight: (link.fixed ? 5 : 2) * scale, opacity: 0.9 };
  return [link.bridge && { color: "#fff", weight: 9 * scale * scale, opacity: 0.25 }, line, link.fixed && { color: GROUND, weight: 1.8 * scale }].filter(Boolean);
}

/**
 * The links of one pair bow apart, so that each can be seen and clicked.
 * @param {number[][]} ends @param {number} place Among the links of its pair, from 0. @returns {L.LatLngTuple[]}
 */
function course([from, to], place) {
  const bow = 0.05 * Math.ceil(place / 2) * (-1) ** place;
  const middle = [(from[0] + to[0]) / 2 - bow * (to[1] - from[1]), (from[1] + to[1]) / 2 + bow * (to[0] - from[0])];
  return (place === 0 ? [from, to] : [from, middle, to]).map(flipped);
}

/** @param {any} site @param {number} scale @returns {L.CircleMarkerOptions} */
function dot(site, scale) {
  const plain = { radius: 4.5 * scale, color: GROUND, weight: 1.5 * scale, fillColor: "#dbe6f5", fillOpacity: 1 };
  if (site.gateway) return { ...plain, radius: 7, color: "#fff", weight: 3, fillColor: AMPLE };
  if (!site.reachable) return { ...plain, radius: 7 * scale, fillColor: DOWN };
  if (site.cut_site) return { ...plain, radius: 6 * scale, color: FAIR, weight: 2.5 * scale, fillColor: GROUND };
  return { ...plain, fillColor: site.down_in_min == null ? plain.fillColor : THIN };
}

export class MeshMap {
  /** @type {Map<string, {look: string, layer: L.FeatureGroup, course?: L.LatLngTuple[]}>} */
  #drawn = new Map();
  /** @type {Map<string, L.LatLngTuple>} */
  #sites = new Map();
  /** @type {Map<string, L.Layer>} */
  #overlays = new Map();

  /** @param {{floor_plan: boolean, features: Feature[]}} network @param {(choice: Choice) => void} choose */
  constructor(network, choose) {
    this.choose = choose;
    this.map = L.map("map", {
      crs: network.floor_plan ? L.CRS.Simple : L.CRS.EPSG3857,
      renderer: L.canvas({ tolerance: 6, padding: 0.3 }),
      zoomSnap: 0.25,
      minZoom: network.floor_plan ? -12 : 2,
      maxZoom: 20,
      attributionControl: false,
    });
    this.map.createPane("under").style.zIndex = "350";
    L.control.scale({ imperial: false }).addTo(this.map);
    const points = network.features.filter(({ geometry }) => geometry.type === "Point").map(({ geometry }) => flipped(geometry.coordinates));
    this.closest = network.floor_plan ? 4 : 17;
    this.#fit(points);
  }

  /** @param {L.LatLngTuple[]} points */
  #fit(points) {
    const right = document.querySelector("#legend[open]") ? 270 : 40;
    this.map.fitBounds(points, { paddingTopLeft: [40, 40], paddingBottomRight: [right, 130], maxZoom: this.closest, animate: false });
  }

  /** @param {string} url @param {string} credit */
  showTiles(url, credit) {
    L.tileLayer(url, { maxNativeZoom: 19, maxZoom: 20 }).addTo(this.map);
    // Leaflet takes the credit as markup.
    L.control.attribution({ prefix: false }).addAttribution(el("p", credit).innerHTML).addTo(this.map);
  }

  /** Draws anew only what looks different. @param {Feature[]} features */
  show(features) {
    const sites = features.filter(({ geometry }) => geometry.type === "Point");
    const [scale, old] = [sites.length > 300 ? 0.55 : 1, this.#drawn];
    this.#sites = new Map(sites.map(({ geometry, properties }) => [properties.id, flipped(geometry.coordinates)]));
    this.#drawn = new Map();
    /** @type {Map<string, number>} */
    const linksOfPair = new Map();
    for (const { geometry, properties: about } of features.toReversed()) {
      const isSite = geometry.type === "Point";
      const key = JSON.stringify([about.id, about.a, about.b]);
      const pair = JSON.stringify([about.a, about.b]);
      const place = isSite ? 0 : (linksOfPair.get(pair) ?? 0);
      linksOfPair.set(pair, place + 1);
      const look = JSON.stringify([geometry, place, isSite ? dot(about, scale) : strokes(about, scale)]);
      let layer = old.get(key)?.look === look ? old.get(key)?.layer : undefined;
      if (layer) {
        old.delete(key);
      } else if (isSite) {
        const options = sites.length <= FEW ? { permanent: true, className: "label" } : {};
        const marker = L.circleMarker(flipped(geometry.coordinates), dot(about, scale));
        layer = L.featureGroup([marker.bindTooltip(el("span", about.id), { direction: "bottom", offset: [0, -4], ...options })]);
        layer.on("click", () => this.choose({ site: about.id })).addTo(this.map);
      } else {
        layer = L.featureGroup(strokes(about, scale).map((stroke) => L.polyline(course(geometry.coordinates, place), stroke)));
        layer.on("click", () => this.choose(choiceOf(about))).addTo(this.map);
      }
      if (isSite) layer.bringToFront();
      this.#drawn.set(key, { look, layer, course: isSite ? undefined : course(geometry.coordinates, place) });
    }
    old.forEach(({ layer }) => layer.remove());
  }

  /** @param {string} name @param {L.Layer | null} layer */
  #overlay(name, layer) {
    this.#overlays.get(name)?.remove();
    if (layer) this.#overlays.set(name, layer.addTo(this.map));
  }

  /** @param {string | null} url @param {any[]} corners */
  showRain(url, corners) {
    const layer = url ? L.imageOverlay(url, corners.map(placed), { pane: "under", className: "rain" }) : null;
    this.#overlay("rain", layer?.on("remove", () => URL.revokeObjectURL(url ?? "")) ?? null);
  }

  /** @param {{corners: any[], columns: number, wanted_db: number, margins_db: (number | null)[]} | null} coverage */
  showCoverage(coverage) {
    if (!coverage) return this.#overlay("coverage", null);
    const { corners, columns, wanted_db: wanted, margins_db: margins } = coverage;
    const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: margins.length / columns });
    const image = new ImageData(canvas.width, canvas.height);
    margins.forEach((margin, at) => {
      const pixel = (canvas.height - 1 - Math.floor(at / columns)) * columns + (at % columns);
      if (margin !== null && margin >= 0) image.data.set(margin >= wanted ? [86, 180, 233, 45] : [240, 228, 66, 90], 4 * pixel);
    });
    if (!this.#overlays.has("coverage")) this.#fit(corners.map(placed));
    canvas.getContext("2d")?.putImageData(image, 0, 0);
    this.#overlay("coverage", L.imageOverlay(canvas.toDataURL(), corners.map(placed), { pane: "under" }));
  }

  /** @param {{stations: any[], radios: any[], new_links: any[]} | null} advice */
  showAdvice(advice) {
    const { stations = [], radios = [], new_links: links = [] } = advice ?? {};
    const where = new Map([...this.#sites, ...stations.map((station) => /** @type {const} */ ([station.id, placed(station)]))]);
    const style = { color: ADVISED, weight: 2, dashArray: "3 5", fillOpacity: 0.15 };
    const pairs = [...radios, ...links].map(({ a, b }) => [a, b]).concat(stations.flatMap(({ id, links_to: peers }) => peers.map((/** @type {string} */ peer) => [id, peer])));
    const lines = pairs.map((ends) => L.polyline(ends.flatMap((id) => [where.get(id)].filter((at) => at !== undefined)), { ...style, interactive: false }));
    const dots = stations.map((station) => L.circleMarker(placed(station), { ...style, radius: 9 }).bindTooltip(el("span", `Build ${station.id}`)));
    this.#overlay("advice", L.featureGroup([...lines, ...dots]));
  }

  /** @param {Choice | null} choice */
  mark(choice) {
    const ids = !choice ? [] : "site" in choice ? [choice.site, choice.site] : [choice.a, choice.b];
    const ends = ids.map((id) => this.#sites.get(id)).filter((at) => at !== undefined);
    const weight = ids[0] === ids[1] ? 30 : 14;
    const link = choice && "a" in choice ? this.#drawn.get(JSON.stringify([choice.id, choice.a, choice.b])) : undefined;
    this.#overlay("mark", ends.length ? L.polyline(link?.course ?? ends, { color: "#fff", opacity: 0.25, weight, interactive: false }) : null);
    if (ends.length === 0) return;
    // Among hundreds of sites, one can be told only from close by.
    const isCrowded = this.#sites.size > FEW && this.map.getZoom() < this.closest - 3;
    if (isCrowded) this.map.fitBounds(ends, { padding: [40, 40], maxZoom: this.closest - 2 });
    else if (!this.map.getBounds().intersects(ends)) this.map.panTo(ends[0]);
  }
}
