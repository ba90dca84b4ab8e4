// The times of a bed's signal in words. In a loaded file they are the time into the file.

import * as format from "./format.js";

const DAY_S = 86_400;
/** Where `labels load` dates every file from. */
export const RECORDING_START_S = format.toSeconds("2000-01-01T00:00:00Z");

/**
 * Whether a time is a loaded file's, or lies on the timeline just before the file's start.
 * @param {number} timeS
 */
export const isInRecording = (timeS) =>
  timeS > RECORDING_START_S - 2 * DAY_S && timeS < RECORDING_START_S + 60 * DAY_S;

/**
 * Such as "26:03:07", with `digits` after the seconds.
 * @param {number} timeS
 */
export function elapsed(timeS, digits = 0) {
  const ms = Math.max(Math.round((timeS - RECORDING_START_S) * 1000), 0);
  const hours = String(Math.floor(ms / 3_600_000)).padStart(2, "0");
  return hours + new Date(ms).toISOString().slice(13, digits ? 20 + digits : 19);
}

/**
 * The time that "h:mm:ss", "m:ss" or a count of seconds names in a loaded file, or NaN.
 * @param {string} text
 */
export function parseElapsed(text) {
  if (!/^\d+(:\d+){0,2}(\.\d+)?$/.test(text.trim())) return Number.NaN;
  return RECORDING_START_S + text.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
}

/**
 * @param {(timeS: number) => string} usual
 * @returns {(timeS: number) => string}
 */
const orElapsed =
  (usual, digits = 0) =>
  (timeS) =>
    isInRecording(timeS) ? elapsed(timeS, digits) : usual(timeS);

export const clockTime = orElapsed(format.clockTime);
export const preciseTime = orElapsed(format.preciseTime, 2);
export const dateTime = orElapsed(format.dateTime);
export const dayTime = orElapsed(format.dayTime);
