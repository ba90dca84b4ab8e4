// What the address says: #bed=NAME&at=TIME&span=SECONDS&label for a bed, #queue, or the ward.

import { toRfc3339, toSeconds } from "./format.js";

/** `atS` is the middle of the time shown, or null to follow the newest signal. */
export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const atS = toSeconds(given.get("at"));
  return {
    queue: given.has("queue"),
    bed: given.get("bed"),
    atS: Number.isFinite(atS) ? atS : null,
    spanS: Number(given.get("span")) || null,
    labelling: given.has("label"),
  };
}

export function bedAddress({ bed, atS = null, spanS = null, labelling = false }) {
  const parts = [`bed=${encodeURIComponent(bed)}`];
  if (atS !== null) parts.push(`at=${toRfc3339(atS)}`);
  if (spanS !== null) parts.push(`span=${Number(spanS.toFixed(1))}`);
  if (labelling) parts.push("label");
  return `#${parts.join("&")}`;
}
