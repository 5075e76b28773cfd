// Builds elements. Strings only ever become text, so no site's name can be markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @param {string} name A tag, and any classes after dots.
 * @param {...Child} children
 */
export function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  fill(element, ...children);
  return element;
}

/** @param {Element} element @param {...Child} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => child || []));
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/** @param {string} label @param {() => unknown} act @param {string} [style] */
export function button(label, act, style) {
  const element = el(style ? `button.${style}` : "button", label);
  element.addEventListener("click", act);
  return element;
}

/** @param {[string | number, string][]} pairs Each figure with its name. */
export function figures(pairs) {
  return el("div.figures", ...pairs.map(([value, name]) => el("div", el("b", `${value}`), el("small", name))));
}

/** @param {string | number} time */
export function clock(time) {
  return new Date(time).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {unknown} [error] Without one, the last is cleared. */
export function complain(error) {
  byId("notice").textContent = error instanceof Error ? error.message : "";
  byId("notice").hidden = !error;
}
