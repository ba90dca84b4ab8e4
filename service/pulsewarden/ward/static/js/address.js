// What the address says:
//   #unit=NAME&sort=trouble&find=TEXT                                   the ward
//   #bed=NAME&stay=ID&at=TIME&span=SECONDS&lead=NAME&alarm=TIME&label   a bed
//   #report&unit=NAME&from=TIME&to=TIME&below=PERCENT                   a shift report
//   #feeds&find=TEXT, #queue

import { toRfc3339, toSeconds } from "./format.js";

const NAMED_PAGES = ["bed", "report", "feeds", "queue"];

/** `atS` is the middle of the time shown, or null to follow the newest signal. */
export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const time = (name) => {
    const timeS = toSeconds(given.get(name));
    return Number.isFinite(timeS) ? timeS : null;
  };
  return {
    page: NAMED_PAGES.find((name) => given.has(name)) ?? "ward",
    bed: given.get("bed"),
    stay: given.get("stay") || null,
    atS: time("at"),
    lead: given.get("lead"),
    alarmS: time("alarm"),
    below: Number(given.get("below")) || null,
    spanS: Number(given.get("span")) || null,
    labelling: given.has("label"),
    unit: given.get("unit") ?? "",
    byTrouble: given.get("sort") === "trouble",
    find: given.get("find") ?? "",
    fromS: time("from"),
    toS: time("to"),
  };
}

const address = (...parts) => `#${parts.filter(Boolean).join("&")}`;
const unitPart = (unit) => unit && `unit=${encodeURIComponent(unit)}`;

/**
 * Without a `stay`, the page keeps to the one that it first finds at `atS`, or to the newest.
 * `alarmS` is the time of an alarm to open. Without `atS`, the page shows what led up to it.
 * `below` is the SpO2 under which the page lists dips.
 *
 * @param {{ bed: string, stay?: string | null, atS?: number | null, spanS?: number | null,
 *   lead?: string | null, alarmS?: number | null, below?: number | null,
 *   labelling?: boolean }} place
 */
export const bedAddress = ({ bed, stay, atS, spanS, lead, alarmS, below, labelling }) =>
  address(
    `bed=${encodeURIComponent(bed)}`,
    stay && `stay=${encodeURIComponent(stay)}`,
    atS != null && `at=${toRfc3339(atS)}`,
    spanS != null && `span=${Number(spanS.toFixed(1))}`,
    lead && `lead=${encodeURIComponent(lead)}`,
    alarmS != null && `alarm=${toRfc3339(alarmS)}`,
    below && `below=${below}`,
    labelling && "label",
  );

const findPart = (find) => find && `find=${encodeURIComponent(find)}`;

export const wardAddress = ({ unit, byTrouble, find }) =>
  address(unitPart(unit), byTrouble && "sort=trouble", findPart(find));

export const feedsAddress = ({ find }) => address("feeds", findPart(find));

export const reportAddress = ({ unit, fromS, toS, below }) =>
  address(
    "report",
    unitPart(unit),
    fromS && `from=${toRfc3339(fromS)}`,
    toS && `to=${toRfc3339(toS)}`,
    below && `below=${below}`,
  );

/** Changes the address without opening it, so that a reload or a bookmark keeps the choice. */
export const keepAddress = (hash) => history.replaceState(null, "", hash);
