// The shift report: which probes of a unit gave poor signal, for how long, and when.

import { keepAddress, reportAddress } from "../address.js";
import { explain, readStays } from "../api.js";
import { clone, element, setText } from "../dom.js";
import { count, fieldTime, minuteTime, toSeconds, zoneOffsetS, zonedDate } from "../format.js";
import { byUnit, offerUnits } from "../units.js";
import { bySensor } from "./alarms.js";
import { along } from "./bar.js";
import { makeTables } from "./tables.js";

const USUAL_S = 12 * 3600;
const LONGEST_S = 24 * 3600;
const MOST_BEDS = 200;
const USUAL_LIMIT = 90;
// A report that follows the present is made again when it is this far behind.
const OUTDATED_S = 5 * 60;
// The newest signal has no verdict yet, and would count as an outage.
const UNJUDGED_S = 15;
const TICK_STEPS_MIN = [1, 5, 15, 30, 60, 120, 180, 240];
const MOST_TICKS = 7;

const wholeMinute = (timeS) => Math.floor(timeS / 60) * 60;
const fieldMinute = (timeS) => fieldTime(timeS).slice(0, 16);

function ticks(shift) {
  const { startS, endS } = shift;
  const stepS = 60 * TICK_STEPS_MIN.find((min) => 60 * min * MOST_TICKS >= endS - startS);
  const offsetS = zoneOffsetS(startS);
  const marks = [];
  const firstS = Math.ceil((startS + offsetS) / stepS) * stepS - offsetS;
  for (let timeS = firstS; timeS < endS - stepS / 2; timeS += stepS)
    marks.push(along(shift, { startS: timeS }, element("span", minuteTime(timeS))));
  return marks;
}

/** Says how many of the shift's stays a table leaves out, and why. */
function leftOut(lines, stays, what) {
  if (lines.length === 0) return `No ${what} is on record for this shift.`;
  const others = stays - lines.length;
  return others > 0 ? `No ${what} is on record for ${count(others, "other stay")}.` : "";
}

export class ReportPage {
  title = "Shift report";
  #turn = 0;
  #given;
  /** Whether the period ends at the present, because none was chosen. */
  #following;

  constructor(roster, { unit, fromS, toS, below }) {
    const parts = clone("report");
    Object.assign(this, { roster, parts, root: parts.root });
    offerUnits(parts.unit, byUnit(roster.beds.values(), unit), unit);
    parts.below.value = below ?? USUAL_LIMIT;
    this.#following = fromS === null && toS === null;
    this.#give(fromS, toS);
    parts.form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#isEdited) this.#following = false;
      this.#choose();
    });
    parts.latest.addEventListener("click", () => {
      this.#following = true;
      this.#choose();
    });
    parts.unit.addEventListener("change", () => parts.form.requestSubmit());
    parts.retry.addEventListener("click", () => this.#make());
    parts.print.addEventListener("click", () => print());
    this.#make();
  }

  update() {
    const isOutdated = this.#following && this.#judgedUntilS - this.#given[1] >= OUTDATED_S;
    // A new report would undo what the reader has typed or opened.
    const isInUse = () =>
      this.#isEdited || this.root.querySelector("[open], [aria-expanded=true], input:focus, a:focus");
    if (isOutdated && !document.hidden && !this.roster.trouble && !isInUse())
      this.#make({ quietly: true });
  }

  close() {
    this.#turn++;
  }

  get #judgedUntilS() {
    return wholeMinute(this.roster.nowS - UNJUDGED_S);
  }

  get #asked() {
    // On the night that the clocks go back, a field cannot say which 01:30 it was given.
    const [startS, endS] = [this.parts.from, this.parts.to].map(({ value }, n) =>
      value === fieldMinute(this.#given[n]) ? this.#given[n] : toSeconds(value),
    );
    return { startS, endS };
  }

  get #isEdited() {
    const { startS, endS } = this.#asked;
    return startS !== this.#given[0] || endS !== this.#given[1];
  }

  #give(fromS, toS) {
    toS ??= this.#judgedUntilS;
    this.#given = [fromS ?? toS - USUAL_S, toS].map(wholeMinute);
    [this.parts.from.value, this.parts.to.value] = this.#given.map(fieldMinute);
  }

  #choose() {
    const { startS, endS } = this.#following ? {} : this.#asked;
    const below = this.parts.below.valueAsNumber;
    const choice = { unit: this.parts.unit.value, below: below !== USUAL_LIMIT && below };
    keepAddress(reportAddress({ ...choice, fromS: startS, toS: endS }));
    this.#make();
  }

  /** With `quietly`, the last report stays on show until the next is ready. */
  async #make({ quietly = false } = {}) {
    const { parts } = this;
    const turn = ++this.#turn;
    const isWanted = () => turn === this.#turn;
    if (this.#following) this.#give();
    const unit = parts.unit.value;
    const endS = Math.min(this.#asked.endS, this.#judgedUntilS);
    const shift = { ...this.#asked, endS, below: parts.below.valueAsNumber };
    const units = byUnit(this.roster.beds.values(), unit);
    const beds = (unit ? (units.get(unit) ?? []) : [...units.values()].flat()).map(({ bed }) => bed);
    parts.latest.hidden = this.#following;
    parts.retry.hidden = true;
    if (!quietly) parts.sheets.hidden = parts.print.disabled = true;
    const lengthS = shift.endS - shift.startS;
    if (!(shift.startS >= 0 && lengthS > 0 && lengthS <= LONGEST_S))
      return setText(parts.note, "Choose a shift of up to 24 hours that has begun.");
    if (!parts.below.validity.valid)
      return setText(parts.note, "Choose an SpO₂ limit from 50 to 100 %.");
    if (beds.length > MOST_BEDS)
      return setText(parts.note, `Choose a unit: a report takes up to ${MOST_BEDS} beds.`);
    if (!quietly) setText(parts.note, `Summing up ${count(beds.length, "bed")}…`);
    try {
      const tables = await makeTables(beds, await readStays(), shift, isWanted);
      if (isWanted()) this.#show(unit, shift, beds, tables);
    } catch (error) {
      if (!isWanted()) return;
      parts.sheets.hidden = parts.print.disabled = true;
      parts.retry.hidden = false;
      setText(parts.note, `There is no report. ${explain(error)}`);
    }
  }

  #show(unit, shift, beds, { stays, axis, ...tables }) {
    const { parts } = this;
    const scope = `${unit || "All units"}, ${count(beds.length, "bed")}`;
    const period = `${zonedDate(shift.startS)} to ${zonedDate(shift.endS)}`;
    setText(parts.scope, scope);
    setText(parts.period, period);
    // A table's head is printed again on each page.
    for (const cell of this.root.querySelectorAll(".running td"))
      cell.replaceChildren(element("bdi", scope), ` · ${period}`);
    setText(parts.made, zonedDate(this.roster.nowS));
    setText(parts.limit, `Under ${shift.below} %`);
    parts.ticks.replaceChildren(...ticks(axis));
    parts.sensors.replaceChildren(...bySensor(tables.alarms));
    setText(parts.noAlarms, leftOut(tables.alarms, stays, "alarm"));
    setText(parts.noOxygen, leftOut(tables.oxygen, stays, "SpO₂ reading"));
    for (const [name, lines] of Object.entries(tables)) {
      parts[name].replaceChildren(...lines.map(({ row }) => row));
      parts[name].closest(".sheet").classList.toggle("empty", lines.length === 0);
    }
    const isPartial = Object.values(tables).some((lines) => lines.some(({ failed }) => failed));
    setText(parts.note, isPartial ? "Some rows could not be loaded." : "");
    parts.retry.hidden = !isPartial;
    parts.sheets.hidden = parts.print.disabled = false;
  }
}
