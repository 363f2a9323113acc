// A list of mail: its ticks, the row that keys act on, and putting a newer list in its place.
// Lists are replaced as they change, so every listener is on the document.

import { closest } from "./dom.js";
import { showSelected, tickRun } from "./ticks.js";

export function enableList() {
  document.addEventListener("click", click);
  document.addEventListener("focusin", (event) => {
    const row = closest(event, ".messages > li");
    if (row) markCurrent(row);
  });
  // Going back to a page brings back its ticks.
  addEventListener("pageshow", showCount);
}

export function rows() {
  return Array.from(document.querySelectorAll(".messages > li"));
}

export function currentRow() {
  return document.querySelector(".messages > .current");
}

/** @returns {HTMLInputElement[]} */
function ticks() {
  return Array.from(document.querySelectorAll(".messages input"));
}

/** @returns {HTMLInputElement | null} */
function wholeFolder() {
  return document.querySelector(".whole-folder input");
}

/** @param {Element | undefined} row */
export function goTo(row) {
  const link = row?.querySelector("a");
  link?.focus({ preventScroll: true });
  link?.scrollIntoView({ block: "nearest" });
  if (row) markCurrent(row);
}

/** @param {Element} row */
function markCurrent(row) {
  currentRow()?.classList.remove("current");
  row.classList.add("current");
}

/** @param {MouseEvent} event */
function click(event) {
  const clicked = closest(event, ".mailbox [type=checkbox]");
  if (!(clicked instanceof HTMLInputElement)) return;
  if (ticks().includes(clicked)) tickRun(ticks(), clicked, event);
  else ticks().forEach((tick) => tick.checked = clicked.checked);
  const whole = wholeFolder();
  if (whole && !clicked.checked) whole.checked = false;
  showCount();
}

function showCount() {
  showSelected(ticks(), wholeFolder()?.checked);
}

/**
 * Names a row by its oldest message, so that a reply does not change it.
 * @param {Element} row
 */
function keyOf(row) {
  return row.querySelector("input")?.value.split(",")[0];
}

/** @param {Element | null | undefined} within */
function controls(within) {
  return Array.from(within?.querySelectorAll("a, button, input") ?? []);
}

/**
 * Shows the list of `page`, and keeps the focus, the current row and what is in view.
 * @param {Document} page
 * @param {boolean} keepsTicks
 */
export function replaceList(page, keepsTicks) {
  const main = document.querySelector("main");
  const fresh = page.querySelector("main");
  if (!main || !fresh) return;
  const before = rows();
  const current = currentRow();
  const focused = document.activeElement;
  const focusedRow = before.find((row) => row.contains(focused));
  const focusPlace = focused ? controls(focusedRow ?? main).indexOf(focused) : -1;
  const ticked = new Set(before.filter((row) => keepsTicks && row.querySelector(":checked")).map(keyOf));
  const wasWhole = keepsTicks && wholeFolder()?.checked;
  const tops = new Map(before.map((row) => [keyOf(row), row.getBoundingClientRect().top]));
  const scrolled = scrollY;

  main.replaceChildren(...fresh.childNodes);
  const after = rows();
  after.forEach((row, index) => ticks()[index].checked = wasWhole || ticked.has(keyOf(row)));
  wholeFolder()?.toggleAttribute("checked", Boolean(wasWhole));
  showCount();

  // A row that has gone passes its place on to the next one that is left.
  const byKey = new Map(after.map((row) => [keyOf(row), row]));
  const heirs = current ? before.slice(before.indexOf(current)).map((row) => byKey.get(keyOf(row))) : [];
  const next = heirs.find(Boolean) ?? (current ? after.at(-1) : undefined);
  if (next) markCurrent(next);
  if (focusPlace >= 0) {
    const same = focusedRow && heirs[0] === undefined
      ? undefined
      : controls(focusedRow ? next : main)[focusPlace];
    const target = same?.checkVisibility() ? same : next?.querySelector("a");
    if (target instanceof HTMLElement) target.focus({ preventScroll: true });
  }

  // At the top one wants to see new mail. Further down, it must not move what one is looking at.
  const steady = after.findLast((row) => (tops.get(keyOf(row)) ?? Infinity) < innerHeight / 2);
  const shift = steady ? steady.getBoundingClientRect().top - Number(tops.get(keyOf(steady))) : 0;
  if (scrolled > 0 && keepsTicks) scrollBy(0, shift);
}
