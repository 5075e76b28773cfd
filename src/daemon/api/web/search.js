// Finds sites and links by any part of their names.

import { choiceOf, isLink, nameOf } from "./choice.js";
import { button, byId, el, fill } from "./dom.js";

const MAX_FOUND = 8;

/** Lower case, with no accents. @param {string} text */
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/**
 * The items whose names have every word of the query: an exact match, then sites, then links.
 * @param {any[]} items @param {string} query
 */
export function matching(items, query) {
  const wanted = plain(query.trim());
  const words = wanted.split(/[\s–]+/);
  const rank = (/** @type {any} */ item) => (plain(nameOf(item)) === wanted ? 0 : isLink(item) ? 2 : 1);
  return items.filter((item) => words.every((word) => plain(nameOf(item)).includes(word))).sort((one, other) => rank(one) - rank(other));
}

/** @param {() => any[]} items @param {import("./choice.js").Choose} choose */
export function offerSearch(items, choose) {
  const [box, list] = [byId("search"), byId("found")];
  const pick = (/** @type {any} */ item) => {
    box.value = "";
    list.hidden = true;
    box.blur();
    choose(choiceOf(item));
  };
  box.addEventListener("input", () => {
    const found = matching(items(), box.value);
    const rows = found.slice(0, MAX_FOUND).map((item) => el("li", button(nameOf(item), () => pick(item), "plain")));
    const rest = found.length > MAX_FOUND && el("li.quiet", `and ${found.length - MAX_FOUND} more`);
    fill(list, ...rows, rest, found.length === 0 && el("li.quiet", "No site or link has that name."));
    list.hidden = box.value.trim() === "";
  });
  box.addEventListener("keydown", ({ key }) => key === "Enter" && !list.hidden && list.querySelector("button")?.click());
}
