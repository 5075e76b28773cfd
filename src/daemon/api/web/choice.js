// The site or link that is chosen. It is kept in the address, so that it can be shared.

/** @typedef {{site: string} | {a: string, b: string, id?: string}} Choice */
/** @typedef {(choice: Choice | null) => void} Choose */

/** @param {any} item The properties of a site or a link. */
export const isLink = (item) => "a" in item;

/** @param {any} item @returns {Choice} */
export function choiceOf(item) {
  const { a, b, id } = item;
  return isLink(item) ? { a, b, ...(id != null && { id }) } : { site: id };
}

/** @param {any} item */
export function nameOf(item) {
  return isLink(item) ? `${item.a} – ${item.b}${item.id == null ? "" : ` (${item.id})`}` : item.id;
}

/** @param {Choice} choice @param {any} item */
export function isChosen(choice, item) {
  if ("site" in choice) return !isLink(item) && item.id === choice.site;
  const hasEnds = (item.a === choice.a && item.b === choice.b) || (item.a === choice.b && item.b === choice.a);
  return hasEnds && (choice.id === undefined || item.id === choice.id);
}

/** @param {Choice | null} choice */
export function addressOf(choice) {
  return `#${new URLSearchParams(choice ?? {})}`;
}

/** @returns {Choice | null} */
export function choiceInAddress() {
  const { site, a, b, id } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  return site ? { site } : a && b ? choiceOf({ a, b, id }) : null;
}
