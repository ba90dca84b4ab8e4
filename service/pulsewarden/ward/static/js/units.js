// Which unit a bed is in. The service knows only names, and HL7's are unit.room.bed.

import { setOptions } from "./dom.js";
import { byName } from "./format.js";

const NO_UNIT = "Other beds";

/**
 * The beds by unit, in order. "picu-7" is in "picu" only if another bed is too, or if "picu" is
 * `chosen`. The beds named in `kept` stay in the chosen unit, whichever others come and go.
 */
export function byUnit(beds, chosen = "", kept = new Set()) {
  const units = new Map();
  const add = (unit, bed) => (units.get(unit) ?? units.set(unit, []).get(unit)).push(bed);
  const prefix = ({ bed }) => /^[^.]+(?=\.)|^[^-_ ]+(?=[-_ ])/.exec(bed)?.[0] ?? NO_UNIT;
  for (const bed of beds) add(kept.has(bed.bed) ? chosen : prefix(bed), bed);
  for (const [unit, [bed, another]] of [...units]) {
    if (another || [NO_UNIT, chosen].includes(unit) || bed.bed.includes(".")) continue;
    units.delete(unit);
    add(NO_UNIT, bed);
  }
  units.get(NO_UNIT)?.sort((a, b) => byName(a.bed, b.bed));
  return new Map([...units].sort(([a], [b]) => (a === NO_UNIT) - (b === NO_UNIT) || byName(a, b)));
}

/** `chosen` is "" for all. It stays on offer while it has no beds, so that no other's are shown. */
export function offerUnits(select, units, chosen) {
  const names = new Set([...units.keys(), chosen].filter(Boolean));
  setOptions(select, [["", "All units"], ...[...names].map((name) => [name, name])], chosen);
}
