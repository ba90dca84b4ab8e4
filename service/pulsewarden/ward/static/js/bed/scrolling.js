// Keeps the trace on a small screen when the user chooses something far down the page.

/**
 * Scrolls the page, unless all from the top of `first` to the bottom of `last` is in view.
 * @param {Element} first
 * @param {Element} last It wins if there is no room for both.
 */
export function bringIntoView(first, last) {
  const barPx = Math.max(document.querySelector(".top")?.getBoundingClientRect().bottom ?? 0, 0);
  const abovePx = first.getBoundingClientRect().top - barPx;
  const belowPx = last.getBoundingClientRect().bottom - innerHeight;
  if (abovePx < 0 || belowPx > 0) scrollBy(0, Math.max(abovePx, belowPx));
}
