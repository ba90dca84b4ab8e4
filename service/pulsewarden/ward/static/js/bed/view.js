// The stay and the time on show, and the pulses selected there. No move leaves the stay.

import { clamp } from "../format.js";

const SPANS_S = [2, 5, 10, 15, 30, 60, 120, 300];
const USUAL_SPAN_S = 15;
// An alarm is judged by up to 20 s before it, so it stands this far right of the middle.
const ALARM = { spanS: 25, aheadS: 8 };
const USUAL_SPO2_LIMIT = 90;

export class View {
  /** The start of the stay on show, and the end of its newest verdict. */
  oldestS = -Infinity;
  newestS = Infinity;
  #shownStay = null;
  /** The pulses where the selection began and where it stands now, or null. */
  #selected = null;

  constructor({ stay, atS, spanS, lead, alarmS, below }, onChange) {
    /** Null only while the view follows whoever is in the bed. The first move names the stay. */
    this.stay = stay;
    /** The middle of the view, or null while it follows the stay's newest signal. */
    this.atS = atS ?? (alarmS && alarmS - ALARM.aheadS);
    const usualS = alarmS ? ALARM.spanS : USUAL_SPAN_S;
    this.spanS = clamp(spanS ?? usualS, SPANS_S[0], SPANS_S.at(-1));
    /** The ECG lead that was chosen, the time of the opened alarm, and a chosen SpO2 limit. */
    Object.assign(this, { lead, alarmS, below, onChange });
  }

  /** Tells the view which stay it shows, and that stay's extent. */
  show(stay, { startS, endS }) {
    if (stay !== this.#shownStay) this.#selected = null;
    [this.#shownStay, this.oldestS, this.newestS] = [stay, startS, endS];
    if (!this.following) this.stay = stay;
  }

  get spo2Limit() {
    return this.below > 0 && this.below <= 100 ? this.below : USUAL_SPO2_LIMIT;
  }

  /** The time whose values are shown: the selected pulse, the opened alarm, or the middle. */
  get momentS() {
    const { cursor } = this;
    const times = [cursor && (cursor.startS + cursor.endS) / 2, this.alarmS];
    return times.find((timeS) => timeS >= this.fromS && timeS <= this.toS) ?? this.middleS;
  }

  get following() {
    return this.atS === null;
  }

  get toS() {
    return this.following ? this.newestS : this.atS + this.spanS / 2;
  }

  get fromS() {
    return this.toS - this.spanS;
  }

  get middleS() {
    return this.toS - this.spanS / 2;
  }

  get cursor() {
    return this.#selected?.cursor;
  }

  /** The selected pulse, if it is the only one. */
  get single() {
    return this.cursor?.start === this.#selected?.anchor.start ? this.cursor : undefined;
  }

  get selection() {
    if (!this.#selected) return null;
    const { anchor, cursor } = this.#selected;
    return {
      startS: Math.min(anchor.startS, cursor.startS),
      endS: Math.max(anchor.endS, cursor.endS),
    };
  }

  moveTo(atS) {
    this.#stand(clamp(atS, this.oldestS, this.newestS));
  }

  /** Moves by a share of the view's width, and no further than to the stay's newest signal. */
  pan(share) {
    const lastS = Math.max(this.newestS - this.spanS / 2, this.middleS);
    const firstS = Math.min(this.oldestS, this.middleS);
    this.#stand(clamp(this.middleS + share * this.spanS, firstS, lastS));
  }

  /** Stops following, so that what is being looked at stays where it is. */
  hold() {
    this.#stand(this.middleS);
  }

  /** Puts a time at the left edge. */
  begin(startS) {
    this.#stand(startS + this.spanS / 2);
  }

  /** Shows the signal by which an alarm was judged. */
  openAlarm(alarmS) {
    [this.alarmS, this.spanS, this.#selected] = [alarmS, ALARM.spanS, null];
    this.#stand(alarmS - ALARM.aheadS);
  }

  /** Goes to another moment, whose values are then shown. */
  jumpTo(atS) {
    this.alarmS = this.#selected = null;
    this.moveTo(atS);
  }

  follow() {
    this.atS = this.alarmS = this.#selected = null;
    this.onChange();
  }

  #stand(atS) {
    this.atS = atS;
    this.stay ??= this.#shownStay;
    if (Math.abs(this.alarmS - atS) > this.spanS) this.alarmS = null;
    this.onChange();
  }

  /** Stretches the view about the time that lies at `share` of its width. */
  zoom(factor, share = 0.5) {
    const spanS = clamp(this.spanS * factor, SPANS_S[0], SPANS_S.at(-1));
    if (!this.following) this.atS += (share - 0.5) * (this.spanS - spanS);
    this.spanS = spanS;
    this.onChange();
  }

  /** Goes to the next round span: a longer one for 1, a shorter one for -1. */
  zoomStep(direction) {
    const beyond = SPANS_S.filter((spanS) => (spanS - this.spanS) * direction > 0.01);
    this.zoom((beyond.at(direction > 0 ? 0 : -1) ?? this.spanS) / this.spanS);
  }

  select(pulse, { extend = false } = {}) {
    this.#selected = pulse
      ? { anchor: (extend && this.#selected?.anchor) || pulse, cursor: pulse }
      : null;
    this.hold();
  }

  /** Brings a pulse into view, moving as little as possible. */
  reveal({ startS, endS }) {
    const marginS = this.spanS / 20;
    if (endS - startS > this.spanS / 2 && endS > this.fromS && startS < this.toS) return;
    if (startS < this.fromS) this.moveTo(this.middleS + startS - this.fromS - marginS);
    else if (endS > this.toS) this.moveTo(this.middleS + endS - this.toS + marginS);
  }
}
