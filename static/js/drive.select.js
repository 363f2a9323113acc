// Selecting rows: a range with Shift, all at once, or by a click beside the name.

import { closest } from "./dom.js";
import { showSelected, tickRun } from "./ticks.js";

export function enableSelecting() {
  document.addEventListener("click", click);
  // With Shift, the browser would select the rows' text as well.
  document.addEventListener("mousedown", (event) => {
    if (event.shiftKey && closest(event, ".files tbody")) event.preventDefault();
  });
  document.addEventListener("reset", () => select(() => false));
  // Going back to a page brings back its ticks.
  addEventListener("pageshow", showCount);
}

/** @returns {HTMLInputElement[]} */
export function ticks() {
  return Array.from(document.querySelectorAll(".files td.select input"));
}

/** @param {(tick: HTMLInputElement, index: number) => boolean} isChosen */
export function select(isChosen) {
  ticks().forEach((tick, index) => tick.checked = isChosen(tick, index));
  showCount();
}

/** @param {MouseEvent} event */
function click(event) {
  const all = closest(event, "#select-all");
  if (all instanceof HTMLInputElement) return select(() => all.checked);
  const tick = closest(event, ".files tbody tr")?.querySelector("input");
  if (!tick || event.target !== tick && closest(event, "a, button, .menu")) return;
  if (event.target !== tick) {
    // Some browsers pass a click on a label on to its box only without Shift.
    event.preventDefault();
    tick.checked = !tick.checked;
  }
  tickRun(ticks(), tick, event);
  showCount();
}

function showCount() {
  showSelected(ticks());
}
