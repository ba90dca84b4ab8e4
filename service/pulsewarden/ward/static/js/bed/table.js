// The verdicts in view as a table: what the canvases show, in words.

import { clone, element, setChildren, setText, swatched } from "../dom.js";
import { NONE, VERDICT_NAMES, fixed, measure, percent, reason } from "../format.js";
import { clockTime, preciseTime } from "../times.js";
import { FINDINGS, alarmName } from "./alarms.js";
import { whyIncomplete } from "./history.js";
import { typicalWord } from "./pulse-details.js";

/** A clean reading that no waveform bears out: nothing speaks against it, and that is all. */
export const isUnchecked = ({ verdict, trusted }) => verdict === "clean" && !trusted;

const beat = { Start: (item) => preciseTime(item.startS) };
const start = { Start: (item) => clockTime(item.startS) };
const judgement = {
  Verdict: ({ verdict }) => swatched(verdict, VERDICT_NAMES[verdict]),
  "P(artifact)": (item) => fixed(item.p_artifact, 3),
  Reason: (item) => reason(item) ?? NONE,
};

export const KINDS = {
  pulses: { name: "Pulses", columns: { ...beat, ...judgement, Typical: typicalWord } },
  windows: {
    name: "30 s windows",
    columns: {
      ...start,
      ...judgement,
      "Not clean, %": (item) => percent(item.artifact_share),
      bpm: (item) => fixed(item.heart_rate),
    },
  },
  ecg: { name: "ECG", columns: { ...start, ...judgement } },
  arterial: {
    name: "Arterial beats",
    columns: {
      ...beat,
      Verdict: judgement.Verdict,
      Reason: judgement.Reason,
      Systolic: (item) => fixed(item.systolic),
      Diastolic: (item) => fixed(item.diastolic),
      Mean: (item) => fixed(item.mean),
      Typical: typicalWord,
    },
  },
  coherence: { name: "Coherence", columns: { ...start, ...judgement } },
  trends: {
    name: "Readings",
    columns: {
      ...start,
      Channel: (item) => item.channel,
      Value: (item) => measure(item.value),
      Repaired: (item) => measure(item.repaired),
      "Judged by": (item) => item.basis,
      ...judgement,
      Verdict: (item) => (isUnchecked(item) ? "Unchecked" : judgement.Verdict(item)),
    },
  },
  // A contradicted alarm is stored as `artifact`, a word that must not stand beside an alarm.
  alarms: {
    name: "Alarms",
    columns: {
      ...start,
      Alarm: alarmName,
      Finding: (item) => FINDINGS[item.finding],
      Evidence: (item) => item.evidence,
    },
  },
};

export class VerdictTable {
  #options = new Map(
    Object.entries(KINDS).map(([kind, { name }]) => [kind, new Option(name, kind)]),
  );
  #listed = null;
  #rows = [];
  #cursor = null;

  constructor(view) {
    this.view = view;
    this.parts = clone("table");
    this.root = this.parts.root;
    this.parts.kind.addEventListener("change", () => view.onChange());
  }

  draw(history) {
    const { view, parts } = this;
    setChildren(
      parts.kind,
      history.kinds.map((kind) => this.#options.get(kind)),
    );
    const kind = parts.kind.value;
    if (!kind) return;
    const items = history.verdicts(kind, view.fromS, view.toS);
    // Only backfill revises a verdict, so these tell whether the list has changed.
    const backfilled = items.filter((item) => item.backfilled).length;
    const lack = whyIncomplete(items);
    const listed = [kind, history.stay, items.length, items[0]?.start, backfilled, lack].join();
    if (listed !== this.#listed) this.#list(kind, items);
    this.#listed = listed;
    this.#highlight(kind === "pulses" ? view.selection : null);
  }

  #list(kind, items) {
    const { head, body, models } = this.parts;
    const { columns } = KINDS[kind];
    head.replaceChildren(...Object.keys(columns).map((name) => element("th", name)));
    this.#rows = items.map((item) => {
      const row = element("tr", ...Object.values(columns).map((cell) => element("td", cell(item))));
      row.addEventListener("click", () =>
        kind === "pulses" ? this.view.select(item) : this.view.jumpTo(item.endS),
      );
      return { item, row };
    });
    body.replaceChildren(...this.#rows.map(({ row }) => row));
    const names = [...new Set(items.map((item) => item.model))];
    const whole = names.length > 0 ? `Model: ${names.join(", ")}` : "None in view.";
    setText(models, whyIncomplete(items) ?? whole);
  }

  #highlight(selection) {
    const { cursor } = this.view;
    const { scroll } = this.parts;
    for (const { item, row } of this.#rows) {
      row.ariaCurrent = selection && item.startS >= selection.startS && item.endS <= selection.endS;
      if (cursor !== this.#cursor && item.start === cursor?.start)
        scroll.scrollTop = row.offsetTop - scroll.clientHeight / 2;
    }
    this.#cursor = cursor;
  }
}
