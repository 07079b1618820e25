// Keeps the live parts of a page fresh, and makes the Copy buttons work. Pages are readable without it.
// @ts-check
"use strict";

const REFRESH_MS = 5000;
const PATIENCE_MS = 20000;

/**
 * Whether replacing `part` would take away the reader's selection or keyboard focus.
 * @param {Element} part
 * @returns {boolean}
 */
function isInUse(part) {
  const selection = getSelection();
  const selected = selection !== null && !selection.isCollapsed && part.contains(selection.anchorNode);
  return selected || part.querySelector(":focus-visible") !== null;
}

/** @returns {Promise<void>} */
async function refresh() {
  // The notice about the store is on every page, and is not worth drawing a chart again.
  if (!document.hidden && document.querySelector("[data-live]:not(#store)")) {
    let answered = true;
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
      for (const part of document.querySelectorAll("[data-live]")) {
        const successor = fresh.getElementById(part.id);
        if (!successor) return location.reload();
        if (!isInUse(part) && !part.isEqualNode(successor)) part.replaceWith(successor);
      }
    } catch {
      answered = false;
    }
    document.getElementById("stale")?.toggleAttribute("hidden", answered);
  }
  setTimeout(refresh, REFRESH_MS);
}

/**
 * The Clipboard API is missing over plain HTTP from another host, so this copies a selection.
 * @param {MouseEvent} event
 * @returns {void}
 */
function copy({ target }) {
  if (!(target instanceof HTMLElement) || !target.dataset.copied || !target.previousElementSibling) return;
  getSelection()?.selectAllChildren(target.previousElementSibling);
  if (document.execCommand("copy")) {
    getSelection()?.removeAllRanges();
    target.textContent = target.dataset.copied;
  }
}

document.addEventListener("click", copy);
setTimeout(refresh, REFRESH_MS);
