// The shift report's table of alarms: each stay's by finding, and the sensors that raised them.

import { bedAddress } from "../address.js";
import { read } from "../api.js";
import { alarmName } from "../bed/alarms.js";
import { classed, element, link } from "../dom.js";
import { clockTime } from "../format.js";
import { heading } from "./row.js";

/** @import { Line, Shift, Stay } from "./tables.js" */
/**
 * @typedef {{ startS: number, type: string, channel: string | null, limit: number | null,
 *   finding: string, reason: string | null, evidence: string }} Alarm
 */

const FINDINGS = ["supported", "uncertain", "contradicted"];
/** @type {[RegExp, string][]} */
const SENSORS = [
  [/^(hr|ecg)(_|$)/, "ECG leads"],
  [/^(spo2|pulse|pleth)(_|$)/, "Oximeter probe"],
  [/^(abp|art|uap)(_|$)/, "Arterial line"],
];
const TYPES_OF_ANY_CHANNEL = ["low", "high", "other"];
/** @type {Set<string>} The lines that are open, so that they still are on the way back from a bed. */
const opened = new Set();

/**
 * The sensor that the monitor raised an alarm from. A rhythm with no channel is the ECG's.
 *
 * @param {Alarm} alarm
 */
function sensorOf({ type, channel }) {
  const source = channel ?? (TYPES_OF_ANY_CHANNEL.includes(type) ? "" : "ecg");
  return SENSORS.find(([channels]) => channels.test(source))?.[1] ?? "Other sensors";
}

/** @param {Alarm} alarm */
function findingOf({ finding, reason }) {
  return finding === "uncertain" && reason ? `${finding} (${reason.replace("_", " ")})` : finding;
}

/**
 * @param {Alarm[]} alarms
 * @param {(alarm: Alarm) => string} name
 * @returns {[string, Alarm[]][]} The largest group first.
 */
function grouped(alarms, name) {
  /** @type {Map<string, Alarm[]>} */
  const groups = new Map(alarms.map((alarm) => [name(alarm), []]));
  for (const alarm of alarms) groups.get(name(alarm))?.push(alarm);
  return [...groups].sort(([, a], [, b]) => b.length - a.length);
}

/**
 * Such as "3 contradicted, 1 uncertain (poor signal)".
 *
 * @param {Alarm[]} alarms
 */
function tally(alarms) {
  const counts = grouped(alarms, findingOf).map(([finding, own]) => `${own.length} ${finding}`);
  return counts.join(", ");
}

/**
 * One kind of alarm, which opens to the time and evidence of each.
 *
 * @param {Stay} stay
 * @param {string} name
 * @param {Alarm[]} alarms
 */
function disclosure({ bed, stay }, name, alarms) {
  const entries = alarms.map((alarm) =>
    element(
      "li",
      link(bedAddress({ bed, stay, alarmS: alarm.startS }), clockTime(alarm.startS)),
      " ",
      element("strong", findingOf(alarm)),
      `: ${alarm.evidence}`,
    ),
  );
  const summary = element("summary", `${name}: ${tally(alarms)}`);
  const details = element("details", summary, element("ol", ...entries));
  const key = [stay, name].join();
  details.toggleAttribute("open", opened.has(key));
  details.addEventListener("toggle", () =>
    details.hasAttribute("open") ? opened.add(key) : opened.delete(key),
  );
  return details;
}

/**
 * @param {Stay} stay
 * @param {Shift} shift
 * @returns {Promise<(Line & { alarms: Alarm[] }) | null>} Null if the stay had no alarm.
 */
export async function alarmLine(stay, shift) {
  /** @type {Alarm[]} */
  const items = await read(stay.bed, "alarms", shift.startS, shift.endS, { stay: stay.stay });
  // An alarm on the edge of two shifts counts in the one in which it began.
  const alarms = items.filter(({ startS }) => startS >= shift.startS);
  if (alarms.length === 0) return null;
  const counts = FINDINGS.map((name) => alarms.filter(({ finding }) => finding === name).length);
  const kinds = grouped(
    alarms,
    (alarm) => `${sensorOf(alarm)}, ${alarmName({ ...alarm, limit: null })}`,
  );
  const row = element(
    "tr",
    heading(stay, shift),
    ...counts.map((n) => classed("figure", "td", String(n))),
    element("td", ...kinds.map(([name, own]) => disclosure(stay, name, own))),
  );
  const ofBadSignal = alarms.filter(({ reason }) => reason && reason !== "unchecked");
  return { order: [ofBadSignal.length, alarms.length], row, alarms };
}

/**
 * The findings of all these stays' alarms, as a list item for each sensor.
 *
 * @param {{ alarms?: Alarm[] }[]} lines
 */
export function bySensor(lines) {
  const all = lines.flatMap(({ alarms }) => alarms ?? []);
  return grouped(all, sensorOf).map(([sensor, own]) =>
    element("li", element("strong", sensor), `: ${tally(own)}`),
  );
}
