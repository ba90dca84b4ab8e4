// The shapes that the modules of a bed's page share. Items have the API's fields.

/**
 * @typedef {{ startS: number, endS: number }} Span
 * @typedef {Span & Record<string, any>} Item An item of the API, with its span in seconds.
 * @typedef {import("../plot.js").Plot & Record<"fromS" | "toS" | "width" | "height", number>} Plot
 * @typedef {{ title: string, size?: string, draw: (plot: Plot) => string | void }} Lane
 *   `draw` may return a note for the title's line.
 * @typedef {import("./history.js").History} History
 * @typedef {import("./view.js").View} View
 */

export {};
