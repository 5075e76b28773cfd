// Speaks to the controller, with the token if there is one.

import { byId, complain } from "./dom.js";

const dialog = /** @type {HTMLDialogElement} */ (document.querySelector("#token"));

/** @returns {Promise<unknown>} */
export function askForToken() {
  if (!dialog.open) dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
}

dialog.addEventListener("submit", () => {
  sessionStorage.setItem("token", byId("secret").value.trim());
  byId("secret").value = "";
});

/** @param {string} route @param {RequestInit} [options] @returns {Promise<Response>} */
async function request(route, options) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}`, { ...options, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.status === 401) {
    if (token === sessionStorage.getItem("token")) await askForToken();
    return request(route, options);
  }
  if (response.ok) return response;
  throw new Error((await response.json()).detail);
}

/** @param {string} route @returns {Promise<any>} As /openapi.json describes it. */
export async function get(route) {
  return (await request(route)).json();
}

/** @param {string} route @returns {Promise<any[]>} Every item of a list, page by page. */
export async function getAll(route) {
  const items = [];
  for (let cursor = 0; cursor !== null; ) {
    const page = await get(`${route}?limit=1000&cursor=${cursor}`);
    items.push(...page.items);
    cursor = page.next;
  }
  return items;
}

/** @param {string} route */
export async function picture(route) {
  return URL.createObjectURL(await (await request(route)).blob());
}

/** @param {object} body */
export function command(body) {
  return request("commands", { method: "POST", body: JSON.stringify(body) }).then(() => complain(), complain);
}

/**
 * Calls back on each event, for ever. EventSource cannot send a token, so the stream is read by hand.
 * @param {() => void} onNews
 */
export async function listen(onNews) {
  const show = (/** @type {boolean} */ isLive) => {
    byId("live").textContent = isLive ? "live" : "no connection";
    byId("live").classList.toggle("on", isLive);
  };
  for (;;) {
    try {
      const reader = (await request("stream")).body?.getReader();
      show(true);
      while (reader && !(await reader.read()).done) onNews();
    } catch {
      // The header says so, and the next try follows.
    }
    show(false);
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
}
