// Which SpO2 and heart rate to show for a bed, and how far each can be trusted.

import { duration } from "./format.js";

const WORDS = {
  good: "Good signal",
  poor: "Poor signal",
  contradicted: "Contradicted",
  no_pulse: "No pulse",
  ecg_only: "ECG only",
  unchecked: "Unchecked",
};

// Three usual packets.
const CURRENT_S = 15;
// Long enough for a feed that sends its numbers once a minute.
const SHOWN_S = 90;
// Two rates that differ by more than this share are not the same rate.
const SAME_RATE = 0.1;

function trustOf({ verdict, reason, basis, trusted }, state) {
  if (verdict === "artifact") return reason === "contradicted" ? "contradicted" : "poor";
  if (verdict === "no_pulse") return "no_pulse";
  // Clean says only that nothing speaks against the value.
  if (!trusted) return "unchecked";
  // A heart can go on making an ECG while it ejects nothing.
  if (basis === "ecg") return state === "no_pulse" ? "ecg_only" : "good";
  // The pleth may have failed since the reading was taken.
  return { clean: "good", artifact: "poor", no_pulse: "no_pulse" }[state] ?? "unchecked";
}

function describe(reading, bed, { state, dated }) {
  const { value } = reading;
  const trust = trustOf(reading, state);
  const ageS = Math.max(bed.endS - reading.startS, 0) + (dated ? 0 : bed.behindS);
  if (value === null || ageS > SHOWN_S) return null;
  if (!dated && ageS <= CURRENT_S) return { value, trust, words: WORDS[trust] };
  // Age takes away trust, but never a doubt.
  const isDoubted = ["contradicted", "poor", "no_pulse"].includes(trust);
  const age = dated ? "Not current" : `${duration(ageS)} old`;
  return {
    value,
    trust: isDoubted ? trust : "old",
    words: isDoubted ? WORDS[trust] : age,
    old: true,
  };
}

/** `spo2` and `rate` are each { value, trust, words, old }, or null. `rate` also has a `name`. */
export function numbers(bed, condition) {
  const { strip, state } = condition;
  if (!strip) return { spo2: null, rate: null };
  const monitor = (channel) => {
    const reading = strip.readings.findLast((each) => each.channel === channel);
    return reading ? describe(reading, bed, condition) : null;
  };
  // A rate from before the pulse was lost must not stand beside "No pulse".
  const counted = ["clean", "artifact"].includes(state) ? bed.heart_rate : null;
  const own = { value: counted, startS: bed.endS, verdict: "clean", basis: "pleth", trusted: true };
  const rates = [
    ["HR", monitor("hr")],
    ["Pulse", monitor("pulse")],
    ["Pulse", describe(own, bed, condition)],
  ].flatMap(([name, rate]) => (rate ? [{ ...rate, name }] : []));
  return { spo2: monitor("spo2"), rate: chooseRate(rates) };
}

/** The first, unless it is old and would hide that the rate has since changed. */
function chooseRate([first = null, ...others]) {
  const hasChanged = ({ value, trust }) =>
    trust === "good" && Math.abs(value - first.value) > SAME_RATE * first.value;
  return (first?.old && others.find(hasChanged)) || first;
}
