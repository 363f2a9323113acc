// Keeps a console page that has `data-live` up to date while it is in view, and says so when it cannot.

import { element, icon } from "./dom.js";
import { morphChildren } from "./morph.js";
import { parsePage } from "./refresh.js";
import { adoptToasts } from "./toasts.js";

const PAUSE_MILLISECONDS = 1500;
/** After this, what is shown is called old. The request itself may still succeed. */
const LATE_MILLISECONDS = 5000;
const GIVE_UP_MILLISECONDS = 30000;

const main = /** @type {HTMLElement} */ (document.querySelector("main"));
let updated = new Date();

async function update() {
  const response = await fetch(location.href, {
    headers: { "X-Live-Update": "1" },
    signal: AbortSignal.timeout(GIVE_UP_MILLISECONDS),
  });
  if (response.redirected) return location.reload();
  if (response.status === 503) return sayStale("The master does not answer.");
  const page = await parsePage(response);
  const fresh = page.querySelector("main");
  if (!fresh || response.status >= 500) throw new Error("the answer is not the page");
  adoptToasts(page);
  morphChildren(main, fresh);
  updated = new Date();
}

/**
 * The next update takes it away, since the server's page does not have it.
 * @param {string} cause
 */
function sayStale(cause) {
  const text = `${cause} This is how things stood at ${updated.toLocaleTimeString()}.`;
  const shown = main.querySelector("#stale span");
  if (shown) {
    if (shown.textContent !== text) shown.textContent = text;
    return;
  }
  const alert = element("p", "alert error", icon("error"), element("span", "", text));
  alert.id = "stale";
  alert.role = "alert";
  main.querySelector(".page-header")?.after(alert);
}

async function follow() {
  while (main.querySelector("[data-live]")) {
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MILLISECONDS));
    if (document.hidden) {
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    }
    const late = setTimeout(
      () => main.querySelector("#stale") ?? sayStale("The answer is late."),
      LATE_MILLISECONDS,
    );
    await update().catch(() => sayStale("This frontend does not answer."));
    clearTimeout(late);
  }
}

follow();
