// What state a bed is in. With trust.js, the one place that decides what may look current.

import { clockTime, dateTime, duration, total } from "./format.js";
import { isInRecording } from "./times.js";

/** Each state's badge, and which of the header's counts it adds to. */
export const STATES = {
  no_pulse: { badge: "No pulse", trouble: "no_pulse" },
  artifact: { badge: "Poor signal", trouble: "artifact" },
  no_data: { badge: "No data", trouble: "feed" },
  conflict: { badge: "Conflict", trouble: "feed" },
  delayed: { badge: "Delayed", trouble: "feed" },
  stale: { badge: "Stale", trouble: "feed" },
  no_pleth: { badge: "No pleth", trouble: "feed" },
  unknown: { badge: "Unknown", trouble: "feed" },
  offline: { badge: "Offline" },
  waiting: { badge: "Waiting" },
  clean: { badge: "Clean" },
  ended: { badge: "Ended" },
};

// Longer than the 5 s by which verdicts move on, so that no pause falls between two looks.
const RECENT_S = 6;
// As much artifact as makes the service call a reading `poor_signal`.
const POOR_S = 2;
// Half of the shortest pause that is `no_pulse`.
const PAUSE_S = 0.9;
// Verdicts trail their packets by 2 to 7 s, and by some 20 s while a missing packet is awaited.
const DATED_S = 30;
// The ECG is judged 10 s at a time, and a packet later.
const ECG_LAG_S = 15;

/** Why nothing of the bed may be shown as the present, or null. */
export function notLive(bed, roster) {
  if (roster.trouble) return { state: "offline", why: "No connection" };
  const isLive = bed.state === "live";
  // Either source may be another child, so neither trace nor number is shown.
  if (isLive && bed.conflict) return { state: "conflict", why: "Two sources send to this bed" };
  if (isLive && bed.delayed) return { state: "delayed", why: "Packets arrive, but no verdicts" };
  // The service waits for 15 s of the next patient, and so far has only the last one's verdicts.
  if (isLive && bed.admitting) return { state: "waiting", why: "Packets name another patient" };
  if (bed.stay === null && bed.endS !== null && !bed.unscored_s)
    return { state: "ended", why: "The stay has ended" };
  if (!isLive) return { state: "stale", why: `No packet for ${duration(bed.silent_s)}` };
  if (bed.endS === null || bed.stay === null) return { state: "waiting", why: "No verdict yet" };
  return null;
}

/** Whether the bed's newest signal is worth loading. In a conflict it may show a lost pulse. */
export const hasSignal = (bed, roster) => !notLive({ ...bed, conflict: false }, roster);

const isEcgFlat = ({ ecg, endS }) =>
  ecg.some((epoch) => epoch.verdict === "no_pulse" && endS - epoch.endS <= ECG_LAG_S);

function recentVerdict(strip) {
  const { pulses } = strip;
  const last = pulses.at(-1);
  const seconds = (...verdicts) =>
    total(
      pulses
        .filter(({ verdict }) => verdicts.includes(verdict))
        .map(({ startS, endS }) => Math.max(endS - Math.max(startS, last.endS - RECENT_S), 0)),
    );
  if (last?.verdict === "no_pulse" || seconds("no_pulse") >= PAUSE_S) return "no_pulse";
  // Movement or compressions can hide an arrest from the pleth. Clean pulses mean loose leads.
  if (isEcgFlat(strip) && seconds("clean") < POOR_S) return "no_pulse";
  if (seconds("no_data") >= RECENT_S / 2) return "no_data";
  if (seconds("artifact", "no_data", "no_pulse") >= POOR_S) return "artifact";
  return seconds("clean") >= POOR_S ? "clean" : "waiting";
}

/**
 * The bed's `state`; `why`, if it has no current pleth to show; the `strip` that may be shown;
 * whether that is `dated` far from its arrival; and a `warning` about its feed. Without a
 * `watch` of its strip, only its feed is assessed.
 */
export function assess(bed, roster, watch) {
  const fault = notLive(bed, roster);
  if (fault?.state === "conflict") {
    // One stray packet must not hide an arrest.
    const { state } = assess({ ...bed, conflict: false }, roster, watch);
    if (state === "no_pulse") return { ...fault, state, warning: "Feed warning" };
  }
  if (fault) return fault;
  const strip = watch?.of(bed);
  // Its gateway is catching up or has a wrong clock, and there is no telling which.
  const offS = Math.abs(bed.arrivalS - bed.endS);
  const dated = offS > DATED_S;
  const when = offS < 3600 ? clockTime : dateTime;
  const age = () =>
    isInRecording(bed.endS) ? "A file, or an unset clock" : `Signal of ${when(bed.endS)}`;
  const warning = dated ? age() : bed.warnings[0] && "Feed warning";
  const known = { strip, dated, warning };
  // Other channels keep a bed live, but its pleth is what the view is about.
  if (bed.clean_share === null) {
    // When a silent bed sends again, its newest verdicts may be the last patient's.
    const current = dated ? null : strip;
    const state = current && isEcgFlat(current) ? "no_pulse" : "no_pleth";
    return { ...known, strip: current, state, why: "No current pleth" };
  }
  if (strip) return { ...known, state: recentVerdict(strip) };
  if (watch?.failed) return { ...known, state: "unknown", why: "The signal could not be loaded" };
  return { ...known, state: "waiting" };
}

/** Which of "no_pulse", "artifact" and "feed" a bed counts towards. */
export const troubles = ({ state, warning }) =>
  new Set([STATES[state].trouble, warning && "feed"].filter(Boolean));
