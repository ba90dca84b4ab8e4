// The lanes of the signal: the pleth and its pulses, then the other waveforms of that time.

import { fixed } from "../format.js";
import { labelLane } from "../label/brushes.js";
import { palette } from "../palette.js";
import { runs } from "../plot.js";
import { whyIncomplete } from "./history.js";
import { markAtypical, markLandmarks } from "./pulse-details.js";
import { waveName } from "./waves.js";

/** Returns the scale. */
function drawWaveform(plot, blocks, items, colour) {
  const y = plot.judged(blocks, items, colour);
  if (blocks.length === 0)
    plot.notice(whyIncomplete(blocks) ?? "This stay has no waveform for this time");
  return y;
}

function waveformLane(title, size, blocks, items, colour) {
  return { title, size, draw: (plot) => void drawWaveform(plot, blocks, items, colour) };
}

function arterialLane(channel, blocks, beats) {
  const draw = (plot) => {
    const own = beats.filter((beat) => [channel, null].includes(beat.channel));
    const { low, high } = drawWaveform(plot, blocks, own, palette.ink);
    const range = high >= low && `${fixed(low)} to ${fixed(high)} mmHg`;
    return [markAtypical(plot, own), range].filter(Boolean).join(" · ");
  };
  return { title: `Arterial pressure, ${waveName(channel)}`, size: "medium", draw };
}

function plethLane(blocks, pulses, selected, blind) {
  const draw = (plot) => {
    const y = drawWaveform(plot, blocks, blind ? [] : pulses);
    if (blind) plot.rule(pulses, palette.muted);
    const late = runs(blocks.filter((block) => block.backfilled));
    for (const span of late) {
      plot.hatch(span, "backfilled", { top: plot.height - 22, height: 16, alpha: 0.6 });
      plot.caption(span, "Backfilled", plot.height - 14, palette.ink);
    }
    // Signal without a verdict must not pass for clean.
    const unjudged = {
      startS: pulses.at(-1)?.endS ?? plot.fromS,
      endS: blocks.at(-1)?.endS ?? plot.fromS,
    };
    plot.fill(unjudged, palette.card, { alpha: 0.65 });
    plot.caption(unjudged, whyIncomplete(pulses) ?? "No verdict yet", 10, palette.muted);
    if (blind) return "";
    if (selected) markLandmarks(plot, selected, blocks, y);
    return markAtypical(plot, pulses);
  };
  return { title: "Pleth", size: "large", draw };
}

function drawProbabilities(plot, pulses) {
  for (const pulse of pulses) {
    if (pulse.p_artifact === null) continue;
    const height = Math.max(1.5, pulse.p_artifact * plot.height);
    plot.hatch(pulse, pulse.verdict, { top: plot.height - height, height, gap: 1.5, alpha: 0.6 });
    plot.caption(pulse, fixed(pulse.p_artifact, 2), plot.height / 2, palette.muted);
  }
}

/** `waves` is what `wavesIn` gave, and `own` the labeller's `labels` and `unsaved`. */
export function chartLanes(history, { fromS, toS, single }, waves, labelling, own) {
  const { kinds, bed } = history;
  const verdicts = (kind) =>
    kinds.includes(kind) && !labelling.blind ? history.verdicts(kind, fromS, toS) : [];
  const waveform = (channel) => history.waveform(channel, fromS, toS);
  const lanes = [];
  if (bed.channels.includes("pleth")) {
    const pulses = history.verdicts("pulses", fromS, toS);
    lanes.push(plethLane(waveform("pleth"), pulses, single, labelling.blind));
    if (labelling.active) lanes.push(labelLane("Your labels", own.labels, own.unsaved));
    if (!labelling.blind) {
      lanes.push({
        title: "Probability of artifact",
        size: "small",
        draw: (plot) => drawProbabilities(plot, pulses),
      });
    }
  }
  const { lead, lines, channels } = waves;
  if (lead)
    lanes.push(waveformLane(waveName(lead), "medium", waveform(lead), verdicts("ecg"), palette.ink));
  for (const line of lines) lanes.push(arterialLane(line, waveform(line), verdicts("arterial")));
  for (const [channel, title] of Object.entries({ red: "Red", ir: "Infra-red" })) {
    if (!channels.includes(channel) || labelling.active) continue;
    lanes.push(
      waveformLane(title, "small", waveform(channel), verdicts("coherence"), palette.muted),
    );
  }
  return lanes;
}
