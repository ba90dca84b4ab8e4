// What the buttons, the pointer and the keys do to a bed's view.

import { clamp, duration, fieldTime, toSeconds } from "../format.js";
import { setOptions, setText } from "../dom.js";
import { elapsed, isInRecording, parseElapsed } from "../times.js";
import { watchGestures } from "./gestures.js";
import { waveName } from "./waves.js";

const PAGE_SHARE = 0.8;

export class Controls {
  /** The keys are heeded until `signal` aborts. */
  constructor({ parts, view, history, lanes, labelling }, signal) {
    Object.assign(this, { parts, view, history, lanes, labelling });
    this.#watchButtons();
    this.#watchPointer();
    document.addEventListener("keydown", (event) => this.#press(event), { signal });
  }

  /** `isLive` if the view follows the bed's present stay. `waves` is what `wavesIn` gave. */
  draw(isLive, { leads, lead }) {
    const { parts, view, labelling } = this;
    const isFile = isInRecording(view.newestS);
    const type = isFile ? "text" : "datetime-local";
    if (parts.time.type !== type) parts.time.type = type;
    if (document.activeElement !== parts.time)
      parts.time.value = (isFile ? elapsed : fieldTime)(view.middleS);
    parts.lead.hidden = leads.length < 2;
    const offered = leads.map((each) => [each, waveName(each)]);
    setOptions(parts.lead, offered, lead ?? "");
    setText(parts.span, duration(view.spanS));
    parts.follow.ariaPressed = view.following;
    parts.label.ariaPressed = labelling.active;
    parts.chart.classList.toggle("following", isLive);
    parts.chart.classList.toggle("labelling", labelling.active);
  }

  #watchButtons() {
    const { parts, view } = this;
    const actions = {
      earlier: () => view.pan(-PAGE_SHARE),
      later: () => view.pan(PAGE_SHARE),
      zoomOut: () => view.zoomStep(1),
      zoomIn: () => view.zoomStep(-1),
      follow: () => view.follow(),
      label: () => this.labelling.toggle(),
    };
    for (const [name, action] of Object.entries(actions))
      parts[name].addEventListener("click", action);
    parts.time.addEventListener("change", () => {
      const atS = (parts.time.type === "text" ? parseElapsed : toSeconds)(parts.time.value);
      if (atS >= 0) view.jumpTo(atS);
    });
    parts.lead.addEventListener("change", () => {
      view.lead = parts.lead.value;
      view.onChange();
    });
  }

  #watchPointer() {
    const { view, labelling, lanes } = this;
    const pulseAt = (event) => {
      const timeS = view.fromS + clamp(lanes.share(event), 0, 0.999) * view.spanS;
      return this.history.verdicts("pulses", timeS, timeS + 0.001)[0];
    };
    watchGestures(this.parts.chart, {
      press: (event) => labelling.active && view.select(pulseAt(event)),
      drag: (event, share) => {
        if (labelling.active) view.select(pulseAt(event) ?? view.cursor, { extend: true });
        else view.pan(-share);
      },
      release: (event, tapped) => {
        if (labelling.active) labelling.paint();
        else if (tapped) view.select(pulseAt(event));
      },
      cancel: () => labelling.active && view.select(null),
      pan: (share) => view.pan(share),
      zoom: (factor, event) => view.zoom(factor, lanes.share(event)),
    });
  }

  /** Selects the next pulse in a direction, or the first in view if none of them is selected. */
  step(direction, extend = false) {
    const { view } = this;
    const { cursor, fromS, toS } = view;
    let pulse;
    if (!cursor || cursor.endS <= fromS || cursor.startS >= toS) {
      const shown = this.history.verdicts("pulses", fromS, toS);
      const whole = shown.filter(({ startS, endS }) => startS >= fromS && endS <= toS);
      pulse = (whole.length > 0 ? whole : shown).at(direction > 0 ? 0 : -1);
    } else {
      const edgeS = direction > 0 ? cursor.endS : cursor.startS - 0.002;
      pulse = this.history.verdicts("pulses", edgeS + 0.0005, edgeS + 0.0015)[0] ?? cursor;
    }
    view.select(pulse, { extend });
    if (pulse) view.reveal(pulse);
  }

  #press(event) {
    const typing = event.target.matches(
      "input:not([type=checkbox]), select, .scroll, dialog, dialog *",
    );
    if (typing || event.altKey || this.parts.columns.hidden) return;
    const { view } = this;
    const actions = {
      ArrowLeft: () => this.step(-1, event.shiftKey),
      ArrowRight: () => this.step(1, event.shiftKey),
      PageUp: () => view.pan(-PAGE_SHARE),
      PageDown: () => view.pan(PAGE_SHARE),
      End: () => view.follow(),
      Escape: () => view.selection && view.select(null),
      "+": () => view.zoomStep(-1),
      "=": () => view.zoomStep(-1),
      "-": () => view.zoomStep(1),
      ...this.labelling.keys,
    };
    const name = event.key.length === 1 ? event.key.toLowerCase() : event.key;
    // With Ctrl, only undo is ours: the rest belongs to the browser.
    if (!actions[name] || ((event.ctrlKey || event.metaKey) && name !== "z")) return;
    event.preventDefault();
    actions[name]();
  }
}
