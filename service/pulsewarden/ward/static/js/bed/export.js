// The export dialog: a stay's verdicts as CSV, and the command that writes its samples too.

import { UNHURRIED, bedPath, eachPage, explain, request, serviceUrl } from "../api.js";
import { clone, setOptions, setText } from "../dom.js";
import { count, toRfc3339 } from "../format.js";
import { dayTime } from "../times.js";
import { describeStay } from "./stays.js";
import { KINDS } from "./table.js";

const PAGE_ITEMS = 10_000;
// What makes a spreadsheet take a cell for a formula, as in recordings/tables/rows.py.
const FORMULA = /^'*(\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r\n])/;

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = FORMULA.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

const line = (values) => `${values.map(cell).join(",")}\r\n`;

function save(parts, name) {
  const href = URL.createObjectURL(new Blob(parts, { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

export class ExportDialog {
  constructor(access) {
    const parts = clone("export");
    Object.assign(this, { access, parts, root: parts.root });
    parts.span.addEventListener("change", () => this.#writeCommand());
    parts.close.addEventListener("click", () => this.root.close());
    parts.download.addEventListener("click", () => this.#download());
  }

  /** `spans` are { name, startS, endS }: the parts of the stay that are on offer. */
  open(stay, kinds, spans) {
    const { parts } = this;
    Object.assign(this, { stay, spans });
    setText(parts.whose, `${stay.bed} · ${describeStay(stay)}`);
    setOptions(
      parts.kind,
      kinds.map((kind) => [kind, KINDS[kind].name]),
      kinds[0],
    );
    const offered = spans.map(({ name, startS }, n) => [
      `${n}`,
      `${name}, from ${dayTime(startS)}`,
    ]);
    setOptions(parts.span, [...offered, ["", "The whole stay"]], "");
    setText(parts.note, "");
    this.#writeCommand();
    this.root.showModal();
  }

  get #range() {
    const span = this.spans[this.parts.span.value];
    return span ? { from: toRfc3339(span.startS), to: toRfc3339(span.endS) } : {};
  }

  get #name() {
    return `stay-${this.stay.stay}`;
  }

  #writeCommand() {
    const words = [
      ...(this.access.name === null ? [] : ["PULSEWARDEN_KEY=$READ_KEY"]),
      `pulsewarden export --stay ${this.stay.stay}`,
      ...Object.entries(this.#range).map(([flag, time]) => `--${flag} ${time}`),
      `--out ${this.#name} --url ${serviceUrl}`,
    ];
    setText(this.parts.command, words.join(" "));
  }

  async #download() {
    const { download, note, kind } = this.parts;
    const { bed, stay } = this.stay;
    const [path, name] = [bedPath(bed, kind.value), `${this.#name}-${kind.value}.csv`];
    const chosen = { stay, ...this.#range };
    const parts = [];
    let rows = 0;
    download.disabled = true;
    try {
      // This writes the audit trail. If it cannot, nothing is exported.
      await request("v1/exports", { method: "POST", body: chosen, ...UNHURRIED });
      // An item's fields name neither patient nor bed.
      for await (const items of eachPage(path, { ...chosen, limit: PAGE_ITEMS }, UNHURRIED)) {
        if (!this.root.open || this.stay.stay !== stay) return;
        if (rows === 0 && items.length > 0) parts.push(line(Object.keys(items[0])));
        parts.push(new Blob(items.map((item) => line(Object.values(item)))));
        rows += items.length;
        setText(note, `Reading: ${count(rows, "row")} so far…`);
      }
      if (rows > 0) save(parts, name);
      setText(note, rows > 0 ? `Saved ${count(rows, "row")} as ${name}.` : "That has no rows.");
    } catch (error) {
      setText(note, `Nothing was saved. ${explain(error)}`);
    } finally {
      download.disabled = false;
    }
  }
}
