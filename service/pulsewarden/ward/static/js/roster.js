// The list of beds, asked for every second, and with it the state of the connection.
// Asking, rather than listening, makes silence from the service an event in itself.

import { allPages, explain, key, request, Refusal } from "./api.js";
import { byName, toSeconds } from "./format.js";

const POLL_MS = 1000;
// An answer this old proves nothing, as after a tablet's sleep.
const FRESH_MS = 7000;
// Three usual packets without a verdict: the workers are behind, or the packets come too late.
const DELAYED_S = 15;

// From a verdict's end to the arrival of the packet that brings it, with time for the gateway.
const USUAL_LAG_S = 10;
const HEALTH_MS = 15_000;
// An answer takes time to arrive, so a smaller difference between two clocks means nothing.
const SAME_CLOCK_S = 2;

export class Roster {
  /** By name, in natural order. Null until the first answer. */
  beds = null;
  /** The caller's name and roles. */
  access = null;
  /** The 401 or 403 that calls for a key, if any. */
  refusal = null;
  answeredMs = null;
  /** How far the service's clock is ahead of the browser's. */
  aheadS = 0;
  /** What the service says is wrong with itself, such as a disk that is filling up. */
  warnings = [];
  #nextHealthMs = 0;
  #failure = null;

  constructor(onChange) {
    this.onChange = onChange;
  }

  /** Why nothing shown is live, or null while it is. */
  get trouble() {
    const old = this.answeredMs !== null && Date.now() - this.answeredMs > FRESH_MS;
    return this.#failure ?? (old ? "The service did not answer." : null);
  }

  /** The present by the service's clock. The browser's may be minutes off. */
  get nowS() {
    return Date.now() / 1000 + this.aheadS;
  }

  async run() {
    for (;;) {
      // A refusal stands until another key is tried, unless that try got no answer.
      if ((!this.refusal || this.#failure) && !document.hidden) await this.poll();
      await new Promise((resume) => setTimeout(resume, POLL_MS));
    }
  }

  async poll() {
    const tried = key.get();
    try {
      this.access ??= await request("v1/access");
      const beds = await allPages("v1/beds", {});
      beds.sort((a, b) => byName(a.bed, b.bed));
      this.beds = new Map(beds.map((bed) => [bed.bed, track(bed, this.beds?.get(bed.bed))]));
      this.answeredMs = Date.now();
      this.#setClock(beds[0]);
      this.#failure = this.refusal = null;
      this.#checkHealth();
    } catch (error) {
      if (tried !== key.get()) return;
      if (error.status === 401 || error.status === 403) {
        this.beds = this.access = this.answeredMs = this.#failure = null;
        this.refusal = error;
      } else {
        this.#failure = explain(error);
        if (this.refusal) this.access = null;
      }
    }
    this.onChange();
  }

  #setClock(bed) {
    if (!bed) return;
    const offS = toSeconds(bed.last_packet) + bed.silent_s - this.nowS;
    if (Math.abs(offS) > SAME_CLOCK_S) this.aheadS += offS;
  }

  async #checkHealth() {
    if (performance.now() < this.#nextHealthMs) return;
    this.#nextHealthMs = performance.now() + HEALTH_MS;
    try {
      this.warnings = (await request("readyz")).warnings;
    } catch (error) {
      // Silence is the list of beds' to report.
      this.warnings = error instanceof Refusal ? [error.message] : [];
    }
  }
}

function track(bed, before) {
  const arrivalS = toSeconds(bed.last_packet);
  // Readings may run ahead of a live pleth, and go on when its verdicts have stopped.
  const end = (bed.clean_share !== null && bed.pulses_end) || bed.signal_end;
  const endS = end && toSeconds(end);
  const stuck = endS && before?.endS === endS && before.state === "live";
  const movedS = stuck ? before.movedS : arrivalS - bed.unscored_s;
  return {
    ...bed,
    arrivalS,
    movedS,
    /** How much further behind the present its verdicts are than when they come on time. */
    behindS: arrivalS + bed.silent_s - movedS + Math.max(movedS - endS - USUAL_LAG_S, 0),
    delayed: Math.max(bed.unscored_s, arrivalS - movedS) > DELAYED_S,
    endS,
  };
}
