// The shift report's table of SpO2: each stay's trusted time under a limit, and the time left out.

import { bedPath, readSpan } from "../api.js";
import { classed, element } from "../dom.js";
import { exactDuration, fixed, NONE } from "../format.js";
import { overlapS } from "../quality.js";
import { heading } from "./row.js";

/** @import { Line, Shift, Stay } from "./tables.js" */

// The first reading comes some moments after a stay begins.
const LEAST_UNREAD_S = 1;

/** @type {(spanS: number) => string} Any time at all shows as at least a second. */
const time = (spanS) => (spanS > 0 ? exactDuration(Math.max(spanS, 1)) : NONE);

/**
 * @param {Stay} stay
 * @param {Shift} shift
 * @returns {Promise<Line | null>} Null if the stay has no SpO2 reading in the shift.
 */
export async function oxygenLine(stay, shift) {
  const query = { stay: stay.stay, channel: "spo2", below: shift.below };
  const path = bedPath(stay.bed, "trends", "summary");
  const [sum] = await readSpan(path, shift.startS, shift.endS, query);
  const readS = sum ? sum.trusted_s + sum.doubted_s + sum.unchecked_s : 0;
  if (readS === 0) return null;
  const unreadS = overlapS(stay, shift) - readS;
  // With nothing trusted, "0 s" would say that the saturation never fell.
  const under = sum.trusted_s > 0 ? (sum.below_s > 0 ? time(sum.below_s) : "0 s") : "Not known";
  const figures = [
    element(sum.below_s > 0 ? "strong" : "span", under),
    sum.min === null ? NONE : `${fixed(sum.min)} %`,
    ...[sum.trusted_s, sum.doubted_s, sum.unchecked_s].map(time),
    unreadS < LEAST_UNREAD_S ? NONE : time(unreadS),
  ];
  const cells = figures.map((figure) => classed("figure", "td", figure));
  return {
    order: [sum.below_s, sum.doubted_s + sum.unchecked_s],
    row: element("tr", heading(stay, shift), ...cells),
  };
}
