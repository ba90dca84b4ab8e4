// The quality timeline: from minutes to the whole stay. A click moves the view.

import { clamp } from "../format.js";
import { labelLane } from "../label/brushes.js";
import { alarmsLane } from "./alarms.js";
import { Lanes } from "./lanes.js";
import { spo2Lanes } from "./spo2.js";
import { Sums } from "./sums.js";
import { eventsLane, staysLane, summedLanes, verdictLanes } from "./timeline-lanes.js";

const LEAST_S = 120;
// Up to this long, every verdict is fetched. A longer span is drawn from sums, unless it is chosen.
const DETAILED_S = { whole: 3600, chosen: 4 * 3600 };
// Of the time before the stay, so that its beginning shows.
const LEAD_SHARE = 0.06;

export class Timeline {
  /** The `startS` and `endS` on show. */
  span = null;
  /** The sums that the last drawing used. */
  sources = [];

  constructor({ timeline, reach }, bed, view, onLoad) {
    Object.assign(this, { reach, view, lanes: new Lanes(timeline) });
    this.quality = new Sums(bed, "quality", {}, onLoad);
    this.spo2 = new Sums(bed, "trends/summary", { channel: "spo2" }, onLoad);
    const go = (event) => {
      const { startS, endS } = this.span;
      view.jumpTo(startS + clamp(this.lanes.share(event), 0, 1) * (endS - startS));
    };
    timeline.addEventListener("click", go);
    timeline.addEventListener("pointermove", (event) => event.buttons === 1 && go(event));
    reach.addEventListener("change", () => {
      this.span = null;
      view.onChange();
    });
  }

  /** Settles the span for a stay of this extent, and returns it. */
  place(extent) {
    const { view, span } = this;
    const reachS = Number(this.reach.value);
    if (!reachS) {
      const lengthS = Math.max((extent.endS - extent.startS) * (1 + LEAD_SHARE), LEAST_S);
      this.span = { startS: extent.endS - lengthS, endS: extent.endS };
    } else if (view.following || !(view.middleS >= span?.startS && view.middleS <= span.endS)) {
      // Otherwise it stays still while the view moves within it.
      const endS = Math.min(view.newestS, view.middleS + reachS / 2);
      this.span = { startS: endS - reachS, endS };
    }
    return this.span;
  }

  draw({ history, stays, stay, extent, found, labels, unsaved }, blind) {
    const { view, span } = this;
    const lanes = [staysLane(stays, stay, Math.max(history.bed.endS, extent.endS))];
    const alarms = found.events.filter(({ kind }) => kind === "alarm");
    this.sources = [];
    if (labels.length + unsaved.length > 0) lanes.push(labelLane("Labelled", labels, unsaved));
    if (!blind && alarms.length > 0) lanes.push(alarmsLane(alarms));
    if (!blind) lanes.push(eventsLane(found), ...this.#qualityLanes(history, extent));
    this.lanes.draw(span.startS, span.endS, lanes, (plot) => {
      for (const { startS } of stays) plot.divide(startS);
      plot.frame({ startS: view.fromS, endS: view.toS });
    });
  }

  #qualityLanes(history, extent) {
    const { startS, endS } = this.span;
    const sum = (sums) => {
      this.sources.push(sums);
      return sums.between(startS, endS, history.stay);
    };
    const spo2 = history.kinds.includes("trends") ? sum(this.spo2) : [];
    if (Math.round(endS - startS) <= DETAILED_S[Number(this.reach.value) ? "chosen" : "whole"]) {
      const fromS = Math.max(startS, extent.startS);
      return history.kinds
        .filter((kind) => kind !== "alarms")
        .flatMap((kind) => verdictLanes(kind, history.overview(kind, fromS, endS), spo2));
    }
    return [
      ...summedLanes(sum(this.quality), extent, Boolean(this.quality.error)),
      ...spo2Lanes(spo2, this.view.spo2Limit),
    ];
  }
}
