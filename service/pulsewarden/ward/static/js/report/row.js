// One row of the shift report.

import { bedAddress } from "../address.js";
import { classed, element, link, swatched } from "../dom.js";
import { NONE, exactDuration, minuteTime } from "../format.js";
import { bar } from "./bar.js";
import { FAULTS } from "./shift.js";

const NAMES = { artifact: "Artifact", no_pulse: "No pulse", no_data: "No data" };
// Of each verdict, so that long movement never crowds out a short pause.
const MOST_NAMED = 2;
// The service's shares are rounded, which adds up to a second or two over a shift.
const ROUNDING_S = { artifact: 0.5, no_pulse: 0, no_data: 3 };

const during = ({ startS, endS }) => `${minuteTime(startS)}–${minuteTime(endS)}`;

/** The middle of the period's first minute, as far as that lies within the stay. */
function periodLink(stay, period) {
  const atS = (Math.max(period.startS, stay.startS) + Math.min(period.startS + 60, stay.endS)) / 2;
  return link(bedAddress({ bed: stay.bed, stay: stay.stay, atS, spanS: 60 }), during(period));
}

/** The longest periods, and a button that shows the others among them. */
function periodList(stay, periods) {
  const named = periods.toSorted((a, b) => b.faultyS - a.faultyS).slice(0, MOST_NAMED);
  const list = element("span");
  const button = classed("inline", "button");
  const show = (all) => {
    const shown = periods.filter((period) => all || named.includes(period));
    list.replaceChildren(...shown.flatMap((each, n) => [n ? ", " : " ", periodLink(stay, each)]));
    button.textContent = all ? "show fewer" : `and ${periods.length - named.length} more`;
    button.ariaExpanded = all;
  };
  button.addEventListener("click", () => show(button.ariaExpanded === "false"));
  show(false);
  return periods.length > named.length ? [list, " ", button] : [list];
}

function longest(stay, periods) {
  const lines = ["no_pulse", "no_data", "artifact"].flatMap((verdict) => {
    const own = periods.filter((period) => period.verdict === verdict);
    if (own.length === 0) return [];
    return [element("li", swatched(verdict, NAMES[verdict]), ...periodList(stay, own))];
  });
  return classed("periods", "ul", ...lines);
}

/**
 * A row's first cell, which leads to the stay and its dips under the report's SpO2 limit.
 * A bed that had no stay has only its `bed`.
 */
export function heading(stay, shift) {
  const { bed } = stay;
  const name = link(bedAddress({ bed, stay: stay.stay, below: shift.below }), element("bdi", bed));
  const cell = element("th", name, ...stayNotes(stay, shift));
  cell.scope = "row";
  return cell;
}

/** Only the edges within the shift: a stay that goes on must not seem to end with it. */
function stayNotes({ startS, endS }, shift) {
  const edges = [
    startS > shift.startS && `from ${minuteTime(startS)}`,
    endS < shift.endS && `until ${minuteTime(endS)}`,
  ].filter(Boolean);
  return edges.length > 0 ? [classed("muted", "div", `Stay ${edges.join(" ")}`)] : [];
}

export function summedRow(stay, sum, shift) {
  const time = (verdict) =>
    sum.seconds[verdict] > ROUNDING_S[verdict]
      ? exactDuration(Math.max(sum.seconds[verdict], 1))
      : NONE;
  // Rounded down, so that only a faultless stay has 100.
  const clean = Math.floor((100 * (sum.seconds.clean + 0.5)) / sum.coveredS);
  return element(
    "tr",
    heading(stay, shift),
    classed("figure", "td", `${Math.min(clean, 100)} %`),
    ...FAULTS.map((verdict) => classed("figure", "td", time(verdict))),
    element("td", bar(sum, shift.axis), longest(stay, sum.periods)),
  );
}

/** A bed of which there is nothing to sum up, and why. */
export function bareRow(stay, shift, columns, why) {
  const cell = element("td", why);
  cell.colSpan = columns;
  return element("tr", heading(stay, shift), cell);
}
