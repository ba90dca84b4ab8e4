// Fills the shift report's tables. Each has a row for each stay, so two patients are never summed.

import { explain } from "../api.js";
import { overlapS } from "../quality.js";
import { alarmLine } from "./alarms.js";
import { oxygenLine } from "./oxygen.js";
import { bareRow, summedRow } from "./row.js";
import { sumUp } from "./shift.js";

/** @typedef {{ bed: string, stay: string, startS: number, endS: number }} Stay */
/** @typedef {{ startS: number, endS: number }} Span */
/** @typedef {Span & { below: number }} Shift `below` is the SpO2 limit. */
/** @typedef {Shift & { axis: Span }} Drawn `axis` is the time that the "When" bars span. */
/**
 * @typedef {object} Line
 * @property {HTMLElement} row
 * @property {[number, number]} order Higher comes first. The second number breaks a tie.
 * @property {boolean} [failed] Whether the row only says why it could not be loaded.
 */
/** @typedef {{ signal: Line[], alarms: Line[], oxygen: Line[] }} Tables */

/** Each table's maker of a line, and its columns after the bed's. */
const TABLES = /** @type {const} */ ([
  ["signal", signalLine, 5],
  ["alarms", alarmLine, 4],
  ["oxygen", oxygenLine, 6],
]);
// Reads wait in one queue. With few of them in it, the next page is not held up by this one.
const STAYS_AT_ONCE = 3;

/**
 * A minute without a pulse comes before an empty bed's night without data.
 *
 * @param {Stay} stay
 * @param {Drawn} shift
 * @returns {Promise<Line>}
 */
async function signalLine(stay, shift) {
  const sum = await sumUp(stay, shift);
  const { clean, no_pulse } = sum.seconds;
  return { order: [Number(no_pulse > 0), sum.coveredS - clean], row: summedRow(stay, sum, shift) };
}

/**
 * Adds a stay's line to each table. A line that fails says why, and comes first.
 *
 * @param {Tables} tables
 * @param {Stay} stay
 * @param {Drawn} shift
 */
async function addStay(tables, stay, shift) {
  for (const [name, makeLine, columns] of TABLES) {
    try {
      const line = await makeLine(stay, shift);
      if (line) tables[name].push(line);
    } catch (error) {
      const row = bareRow(stay, shift, columns, `Not known. ${explain(error)}`);
      tables[name].push({ order: [Number.MAX_VALUE, 0], row, failed: true });
    }
  }
}

/**
 * The lines of each table, worst first and then by bed.
 *
 * @param {string[]} beds In the order of their names.
 * @param {Stay[]} allStays Of any bed and time, oldest first.
 * @param {Shift} shift
 * @param {() => boolean} isWanted Once this is false, nothing more is read.
 * @returns {Promise<Tables & { stays: number, axis: Span }>} `stays` is how many the shift had.
 */
export async function makeTables(beds, allStays, shift, isWanted) {
  const during = allStays.filter((stay) => overlapS(stay, shift) > 0);
  const stays = beds.flatMap((bed) => during.filter((stay) => stay.bed === bed));
  // The bars begin with the first stay, or a unit's first minutes would be a sliver of 12 hours.
  const firstS = stays.length > 0 ? Math.min(...stays.map(({ startS }) => startS)) : shift.startS;
  const axis = { startS: Math.max(Math.floor(firstS / 60) * 60, shift.startS), endS: shift.endS };
  /** @type {Tables[]} */
  const byStay = stays.map(() => ({ signal: [], alarms: [], oxygen: [] }));
  const waiting = stays.entries();
  const work = async () => {
    for (const [index, stay] of waiting)
      if (isWanted()) await addStay(byStay[index], stay, { ...shift, axis });
  };
  await Promise.all(Array.from({ length: STAYS_AT_ONCE }, work));

  /** @type {(name: keyof Tables) => Line[]} */
  const sorted = (name) =>
    byStay
      .flatMap((own) => own[name])
      .sort(({ order: a }, { order: b }) => b[0] - a[0] || b[1] - a[1]);
  /** @type {Line[]} */
  const empty = beds
    .filter((bed) => !stays.some((stay) => stay.bed === bed))
    .map((bed) => ({ order: [0, 0], row: bareRow({ bed }, shift, 5, "No stay in this shift.") }));
  return {
    signal: [...sorted("signal"), ...empty],
    alarms: sorted("alarms"),
    oxygen: sorted("oxygen"),
    stays: stays.length,
    axis,
  };
}
