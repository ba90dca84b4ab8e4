// Which leads and lines a stay has in the time on show.

/** @import { Item } from "./types.js" */

const ARTERIAL = /^(abp|art|uap)$/;
const LEAD = /^ecg(_|$)/;

/**
 * Such as "ECG aVR" for `ecg_avr`.
 * @param {string} channel
 */
export const waveName = (channel) => channel.replace("_", " ").toUpperCase().replace("AV", "aV");

/**
 * @param {Item[]} spans The stored spans of each channel, as `History.waves` gives them.
 * @param {{ fromS: number, toS: number, lead: string | null }} view `lead` is the user's choice.
 * @returns The `channels`, the `leads` and `lines` among them, and the `lead` to show, if any.
 */
export function wavesIn(spans, { fromS, toS, lead }) {
  /** @type {Map<string, number>} */
  const seconds = new Map();
  for (const { channel, startS, endS } of spans) {
    const spanS = Math.min(endS, toS) - Math.max(startS, fromS);
    seconds.set(channel, (seconds.get(channel) ?? 0) + spanS);
  }
  const channels = [...seconds.keys()].sort();
  const leads = channels.filter((channel) => LEAD.test(channel));
  const lengthsS = leads.map((each) => seconds.get(each) ?? 0);
  // Lead II is the one that clinicians expect, unless it is off for most of this time.
  const full = leads.filter((_, index) => lengthsS[index] > Math.max(...lengthsS) / 2);
  return {
    channels,
    leads,
    lines: channels.filter((channel) => ARTERIAL.test(channel)),
    lead: leads.find((each) => each === lead) ?? (full.includes("ecg_ii") ? "ecg_ii" : full.at(0)),
  };
}
