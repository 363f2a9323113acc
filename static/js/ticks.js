// What the lists of files and of mail share: ticking a run of rows with Shift, and counting the ticks.

/** The row from which a click with Shift selects. */
let anchor = 0;

/**
 * With Shift, gives the rows from the last one clicked the state of `clicked`.
 * @param {HTMLInputElement[]} ticks
 * @param {HTMLInputElement} clicked
 * @param {MouseEvent} event
 */
export function tickRun(ticks, clicked, event) {
  const index = ticks.indexOf(clicked);
  const from = event.shiftKey ? anchor : index;
  for (const tick of ticks.slice(Math.min(from, index), Math.max(from, index) + 1)) {
    tick.checked = clicked.checked;
  }
  anchor = index;
}

/**
 * @param {HTMLInputElement[]} ticks
 * @param {boolean} reachesFurther Whether the rows of the other pages are selected too.
 */
export function showSelected(ticks, reachesFurther = false) {
  const all = document.querySelector("#select-all");
  if (!(all instanceof HTMLInputElement)) return;
  const count = ticks.filter((tick) => tick.checked).length;
  all.checked = count === ticks.length;
  all.indeterminate = count > 0 && !all.checked;
  document.querySelector("#selected")?.replaceChildren(`${reachesFurther ? "All" : count} selected`);
}
