// The events of the timeline's span, newest first. Choosing one shows its signal.

import { classed, clone, element, setText, swatched } from "../dom.js";
import { count, exactDuration, measure, toSeconds } from "../format.js";
import { dateTime, dayTime } from "../times.js";
import { describeAlarm } from "./alarms.js";
import { dipNote } from "./spo2.js";

const MOST_LISTED = 200;
const NAMES = {
  no_pulse: "No pulse",
  artifact: "Long artifact",
  no_data: "Outage",
  backfilled: "Backfilled",
};
const NOTES = {
  artifact: "Numbers from the oximeter may be wrong.",
  no_data: "No pleth was judged.",
  backfilled: "Arrived late, so nobody saw it here at the time.",
};
// The pleth cannot tell a loose probe from a stopped circulation, and nor can a beating ECG.
const BY_ECG = {
  clean: "The ECG had beats: probe off, or beats that gave no pulse.",
  no_pulse: "The ECG had no beats either: an arrest, or probe and leads both off.",
  null: "Probe off, or no circulation.",
};

function describe(event) {
  const { kind, startS, endS, ecg, lowest } = event;
  if (kind === "alarm") return describeAlarm(event);
  const length = exactDuration(endS - startS);
  const name =
    kind === "dip" ? `SpO₂ down to ${measure(lowest)}, ${length}` : `${NAMES[kind]}, ${length}`;
  return [
    element("strong", swatched(kind, name)),
    element("span", dateTime(startS)),
    classed("muted", "span", kind === "dip" ? dipNote(event) : (NOTES[kind] ?? BY_ECG[ecg])),
  ];
}

export class EventList {
  #listed = null;
  #log = null;

  /** `onChoice()` is called when an event has been chosen. */
  constructor(view, onChoice) {
    Object.assign(this, { view, onChoice });
    this.parts = clone("events");
    this.root = this.parts.root;
    this.parts.further.addEventListener("click", () => this.#log.searchFurther());
    const { only, limit } = this.parts;
    only.addEventListener("change", () => view.onChange());
    limit.value = view.spo2Limit;
    limit.addEventListener("change", () => {
      if (!limit.reportValidity()) return;
      view.below = limit.valueAsNumber;
      view.onChange();
    });
  }

  /** `found` is what `log.between` gave. */
  draw(log, { events: all, unsearched, searching }) {
    const { list, note, further, only } = this.parts;
    const events = all.filter(({ kind }) => !only.value || only.value.split(" ").includes(kind));
    this.#log = log;
    const newest = events.slice(-MOST_LISTED).reverse();
    const listed = JSON.stringify([log.stay, newest]);
    if (listed !== this.#listed) {
      const focused = list.contains(document.activeElement) && document.activeElement.value;
      list.replaceChildren(...newest.map((event) => this.#row(event)));
      [...list.querySelectorAll("button")].find(({ value }) => value === focused)?.focus();
    }
    this.#listed = listed;
    const isPart = unsearched.endS > unsearched.startS;
    further.hidden = !isPart || searching;
    const facts = [
      `${count(events.length, "event")} ${isPart ? `since ${dayTime(unsearched.endS)}` : "on the timeline"}.`,
      events.length > newest.length && `The newest ${newest.length} are listed.`,
      log.error ? "The search failed, and is being tried again." : searching && "Searching…",
    ];
    setText(note, facts.filter(Boolean).join(" "));
  }

  #row(event) {
    const button = element("button", ...describe(event));
    button.value = [event.kind, event.startS, event.type, event.channel].join();
    button.addEventListener("click", () => this.#open(event));
    return element("li", button);
  }

  #open({ kind, startS, endS, lowest_at }) {
    const { view } = this;
    if (kind === "alarm") view.openAlarm(startS);
    else if (kind === "dip") view.jumpTo(toSeconds(lowest_at));
    // A little of what led up to it is shown too.
    else view.jumpTo(startS + Math.min(view.spanS / 4, (endS - startS) / 2));
    this.onChoice();
  }
}
