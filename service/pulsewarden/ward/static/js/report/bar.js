// The "When" bar: a stay along the shift, with each minute shaded by its share of poor signal.

import { classed, element } from "../dom.js";
import { clamp } from "../format.js";

/** @typedef {{ startS: number, endS: number }} Span */
/** @typedef {Span & { artifact: number, no_data: number }} Minute Seconds by verdict. */

// The service's shares are rounded, so a faultless minute may seem to lack a moment.
const LEAST_S = 0.5;
// In percent of the bar. Anything smaller would be under a pixel, and could not be seen.
const LEAST_HEIGHT = 8;
const LEAST_WIDTH = 0.2;

/** @type {(shift: Span, spanS: number) => number} */
const percentOf = (shift, spanS) => (100 * spanS) / (shift.endS - shift.startS);

/**
 * Places an element along the shift.
 *
 * @param {Span} shift
 * @param {{ startS: number, endS?: number }} span Without an end, a moment.
 * @param {HTMLElement} node
 */
export function along(shift, { startS, endS = startS }, node) {
  node.style.left = `${percentOf(shift, startS - shift.startS)}%`;
  node.style.width = `${percentOf(shift, endS - startS)}%`;
  return node;
}

/**
 * One element, clipped to a column for each minute. An element for each would be 1,440 a row.
 * Artifact rises from the bottom and no data hangs from the top, so neither hides the other.
 *
 * @param {Span} shift
 * @param {Minute[]} minutes
 * @param {"artifact" | "no_data"} verdict
 * @returns {HTMLElement[]} Nothing if no minute has the verdict.
 */
function shading(shift, minutes, verdict) {
  const base = verdict === "artifact" ? 100 : 0;
  const corners = minutes
    .filter((minute) => minute[verdict] >= LEAST_S)
    .map(({ startS, endS, [verdict]: seconds }) => {
      const height = clamp(Math.round((100 * seconds) / (endS - startS)), LEAST_HEIGHT, 100);
      const tip = Math.abs(base - height);
      const left = percentOf(shift, startS - shift.startS);
      const right = left + Math.max(percentOf(shift, endS - startS), LEAST_WIDTH);
      return `${left}% ${base}%, ${left}% ${tip}%, ${right}% ${tip}%, ${right}% ${base}%`;
    });
  if (corners.length === 0) return [];
  const node = classed("shading", "span");
  node.dataset.verdict = verdict;
  node.style.clipPath = `polygon(${corners.join(", ")})`;
  return [node];
}

/**
 * @param {Span & { minutes: Minute[], periods: (Span & { verdict: string })[] }} sum
 *   A stay's part of the shift, as `sumUp` gives it.
 * @param {Span} shift
 */
export function bar(sum, shift) {
  /** @type {(span: Span) => Span} A stay may begin or end within a minute. */
  const inStay = ({ startS, endS }) => ({
    startS: Math.max(startS, sum.startS),
    endS: Math.min(endS, sum.endS),
  });
  const minutes = sum.minutes.map((minute) => ({ ...minute, ...inStay(minute) }));
  const pauses = sum.periods
    .filter(({ verdict }) => verdict === "no_pulse")
    .map((period) => {
      const mark = along(shift, inStay(period), element("span"));
      mark.dataset.verdict = period.verdict;
      return mark;
    });
  const root = classed(
    "track",
    "div",
    along(shift, sum, classed("covered", "span")),
    ...shading(shift, minutes, "artifact"),
    ...shading(shift, minutes, "no_data"),
    ...pauses,
  );
  root.ariaHidden = "true";
  return root;
}
