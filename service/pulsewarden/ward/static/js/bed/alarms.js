// A monitor's alarms, with what the signals say of each.
// Every alarm has the same colour and weight, so that no finding looks silenced or safe.

/** @import { Item, Lane, Plot } from "./types.js" */

import { classed, element } from "../dom.js";
import { count, measure } from "../format.js";
import { palette } from "../palette.js";
import { dateTime } from "../times.js";

/** @type {Record<string, string>} */
const CHANNELS = { spo2: "SpO₂", hr: "heart rate", pulse: "pulse rate" };
const PRESSURES = /^(abp|art|uap|nibp|pap|cvp|icp)(?=_|$)/;
/** @type {Record<string, string>} */
export const FINDINGS = {
  supported: "Supported by the signal",
  contradicted: "Contradicted by the signal",
  uncertain: "Uncertain",
};
/** @type {Record<string, string>} */
const CAUTIONS = {
  contradicted: "The alarm was not silenced. This does not show that the patient is well.",
  uncertain: "The alarm stands.",
};

/**
 * Such as "ABP mean" for `abp_mean`.
 * @param {string} channel
 */
function channelName(channel) {
  if (Object.hasOwn(CHANNELS, channel)) return CHANNELS[channel];
  return channel.replace(PRESSURES, (name) => name.toUpperCase()).replaceAll("_", " ");
}

/**
 * Such as "Low SpO₂, limit 88".
 * @param {Record<string, any>} alarm
 */
export function alarmName({ type, channel, limit }) {
  const namesChannel = ["low", "high", "other"].includes(type) && channel;
  const words = `${type.replaceAll("_", " ")}${namesChannel ? ` ${channelName(channel)}` : ""}`;
  return `${words[0].toUpperCase()}${words.slice(1)}${limit === null ? "" : `, limit ${measure(limit)}`}`;
}

/**
 * The elements that tell an alarm, in the list of events and above the traces.
 * @param {Item} alarm
 */
export const describeAlarm = (alarm) => [
  element("strong", classed("alarm-tag", "span", "Alarm"), " ", alarmName(alarm)),
  element("span", dateTime(alarm.startS)),
  classed(
    "finding",
    "span",
    element("b", `${FINDINGS[alarm.finding]}.`),
    ` ${alarm.evidence} ${CAUTIONS[alarm.finding] ?? ""}`,
  ),
];

/**
 * An upright line at each alarm.
 * @param {Plot} plot
 * @param {Item[]} alarms
 */
export function markAlarms(plot, alarms) {
  plot.pen.fillStyle = palette.alarm;
  for (const { startS } of alarms)
    plot.pen.fillRect(Math.min(plot.x(startS), plot.width - 1) - 1.5, 0, 3, plot.height);
}

/**
 * The timeline's lane.
 * @param {Item[]} alarms
 * @returns {Lane}
 */
export function alarmsLane(alarms) {
  const counts = Object.keys(FINDINGS).map(
    (finding) => `${alarms.filter((alarm) => alarm.finding === finding).length} ${finding}`,
  );
  return {
    title: "Alarms",
    draw: (plot) => {
      markAlarms(plot, alarms);
      return `${count(alarms.length, "alarm")}: ${counts.join(", ")}`;
    },
  };
}

/** The alarms that the user has opened, above their traces. Several may share a time. */
export class AlarmPanel {
  root = classed("opened-alarm", "section");
  #shown = "";

  constructor() {
    this.root.ariaLabel = "Opened alarm";
  }

  /** @param {Item[]} alarms */
  draw(alarms) {
    this.root.hidden = alarms.length === 0;
    const shown = JSON.stringify(alarms);
    if (shown !== this.#shown)
      this.root.replaceChildren(...alarms.map((alarm) => element("p", ...describeAlarm(alarm))));
    this.#shown = shown;
  }
}
