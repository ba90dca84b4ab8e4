// One stay's signal over a shift: how much of it was poor, and when.

import { read } from "../api.js";
import { total } from "../format.js";
import { overlapS, secondsOf } from "../quality.js";

export const FAULTS = ["artifact", "no_pulse", "no_data"];
// A minute with less than this of artifact or missing signal counts in the totals, but is no period.
const POOR_S = 5;

/** What is worst about a minute, or null. Any pause counts. */
function faultOf({ artifact, no_pulse, no_data }) {
  if (no_pulse > 0) return "no_pulse";
  if (artifact + no_data < POOR_S) return null;
  return artifact > no_data ? "artifact" : "no_data";
}

/**
 * The stay's part of the shift as `startS` and `endS`, its `seconds` by verdict, the same for each
 * of its `minutes`, and its `periods`. An open stay lasts to the end of the shift, so a feed that
 * has stopped counts as no data.
 */
export async function sumUp(stay, shift) {
  const query = { stay: stay.stay, step_s: 60, limit: 10_000 };
  const items = await read(stay.bed, "quality", shift.startS, shift.endS, query);
  const minutes = items.map((item) => {
    return { startS: item.startS, endS: item.endS, ...secondsOf(item, stay) };
  });
  const seconds = { clean: 0, artifact: 0, no_pulse: 0 };
  const periods = [];
  for (const minute of minutes) {
    for (const verdict in seconds) seconds[verdict] += minute[verdict];
    const verdict = faultOf(minute);
    if (!verdict) continue;
    const last = periods.at(-1);
    if (last?.verdict !== verdict || last.endS !== minute.startS)
      periods.push({ verdict, startS: minute.startS, faultyS: 0 });
    periods.at(-1).endS = minute.endS;
    periods.at(-1).faultyS += minute[verdict];
  }
  const coveredS = overlapS(stay, shift);
  // Whatever no verdict accounts for was not seen, and is never good signal.
  seconds.no_data = Math.max(coveredS - total(Object.values(seconds)), 0);
  const startS = Math.max(stay.startS, shift.startS);
  return { startS, endS: Math.min(stay.endS, shift.endS), coveredS, seconds, minutes, periods };
}
