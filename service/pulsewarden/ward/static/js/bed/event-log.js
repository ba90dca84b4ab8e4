// A stay's events, searched an hour at a time from the newest back.

import { read, readSpan } from "../api.js";

const CHUNK_S = 3600;
// The service decodes every pulse, so further than this it searches only when asked.
const FIRST_DEPTH_S = 24 * 3600;
// Alarms go on when all signal has stopped, so the newest hour also takes those this far after it.
const ALARMS_AFTER_S = 30 * 24 * 3600;
const REFRESH_MS = { newest: 10_000, gapped: 60_000, other: 1_200_000, failed: 3000 };

function deepen(dip, { lowest, lowest_at, lowest_trusted }) {
  if (lowest < dip.lowest) Object.assign(dip, { lowest, lowest_at });
  if (lowest_trusted !== null)
    dip.lowest_trusted = Math.min(dip.lowest_trusted ?? Infinity, lowest_trusted);
}

const isNewest = (index, extent) => extent.endS <= (index + 1) * CHUNK_S;

const backfillOf = (events) => JSON.stringify(events.filter(({ kind }) => kind === "backfilled"));

/** Joins the parts of an event that crosses the hour. */
function joined(parts) {
  const events = [];
  const latest = new Map();
  for (const part of parts) {
    const before = latest.get(part.kind);
    if (part.kind !== "alarm" && before?.endS === part.startS) {
      before.endS = part.endS;
      if (part.kind === "dip") deepen(before, part);
      if (before.ecg !== part.ecg)
        before.ecg = [before.ecg, part.ecg].includes("no_pulse") ? "no_pulse" : null;
    } else {
      events.push({ ...part });
      latest.set(part.kind, events.at(-1));
    }
  }
  return events.sort((a, b) => a.startS - b.startS);
}

export class EventLog {
  error = null;
  #chunks = new Map();
  #depthS = FIRST_DEPTH_S;
  #loading = false;
  #pausedUntilMs = 0;

  /** It lists the dips of SpO2 under `limit`, and tells `history` of backfill. */
  constructor(history, limit, onLoad) {
    Object.assign(this, { history, stay: history.stay, limit, onLoad });
  }

  retry() {
    this.#pausedUntilMs = 0;
    this.onLoad();
  }

  searchFurther() {
    this.#depthS *= 4;
    this.onLoad();
  }

  /**
   * The `events` known in a span. The part that is `unsearched` is on its way if
   * `searching`. `extent` is the stay's.
   */
  between(fromS, toS, extent) {
    [fromS, toS] = [Math.max(fromS, extent.startS), Math.min(toS, extent.endS)];
    const parts = [];
    let [searchedS, searching, due] = [toS, false, null];
    for (let index = Math.ceil(toS / CHUNK_S) - 1; searchedS > fromS; index--) {
      const chunk = this.#chunks.get(index);
      if (!chunk) {
        searching = toS - searchedS < this.#depthS;
        if (searching) due = index;
        break;
      }
      if (this.#isOutdated(chunk, index, extent)) due ??= index;
      // Once the signal has gone on, the next hour has the later alarms too.
      const untilS = isNewest(index, extent) ? Infinity : (index + 1) * CHUNK_S;
      parts.unshift(...chunk.events.filter(({ startS }) => startS < untilS));
      searchedS = Math.max(index * CHUNK_S, fromS);
    }
    if (due !== null) this.#load(due, extent);
    // An alarm may be newer than the newest pulse.
    const lastS = toS < extent.endS ? toS : Infinity;
    const events = joined(parts).filter(({ startS, endS }) => endS > fromS && startS < lastS);
    return { events, unsearched: { startS: fromS, endS: searchedS }, searching };
  }

  #isOutdated({ events, extent, version, loadedMs }, index, { startS }) {
    const ageMs = performance.now() - loadedMs;
    // An event at the end of the hour may prove long enough only in the next.
    const hasGrown = version !== this.history.version && extent.endS < (index + 1) * CHUNK_S + 60;
    if (hasGrown || (startS !== extent.startS && extent.startS > index * CHUNK_S))
      return ageMs > REFRESH_MS.newest;
    // Backfill revises only an outage, but alarms and readings can come late too.
    const hasOutage = events.some(({ kind }) => kind === "no_data");
    return ageMs > (hasOutage ? REFRESH_MS.gapped : REFRESH_MS.other);
  }

  async #read(span, alarmsUntilS) {
    const { stay, limit } = this;
    const { bed, kinds } = this.history.bed;
    const path = `ward/beds/${encodeURIComponent(bed)}`;
    const [pleth, dips, alarms] = await Promise.all([
      readSpan(`${path}/events`, ...span, { stay }),
      kinds.includes("trends") ? readSpan(`${path}/dips`, ...span, { stay, below: limit }) : [],
      kinds.includes("alarms") ? read(bed, "alarms", span[0], alarmsUntilS, { stay }) : [],
    ]);
    return [
      ...pleth,
      ...dips.map((dip) => ({ ...dip, kind: "dip" })),
      ...alarms
        .filter(({ startS }) => startS >= span[0])
        .map((alarm) => ({ ...alarm, kind: "alarm" })),
    ];
  }

  async #load(index, extent) {
    if (this.#loading || performance.now() < this.#pausedUntilMs) return;
    this.#loading = true;
    try {
      const [startS, endS] = [index * CHUNK_S, (index + 1) * CHUNK_S];
      const { version } = this.history;
      const before = this.#chunks.get(index);
      const alarmsUntilS = endS + (isNewest(index, extent) ? ALARMS_AFTER_S : 0);
      const events = await this.#read([startS, endS], alarmsUntilS);
      if (before && backfillOf(before.events) !== backfillOf(events))
        this.history.outdate({ startS, endS });
      this.#chunks.set(index, { events, extent, version, loadedMs: performance.now() });
      this.error = null;
    } catch (error) {
      this.#pausedUntilMs = performance.now() + REFRESH_MS.failed;
      this.error = error;
    }
    this.#loading = false;
    this.onLoad();
  }
}
