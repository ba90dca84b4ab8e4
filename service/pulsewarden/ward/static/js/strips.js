// The tiles' signal. Tiles that ask at the same moment share a request.

import { request, withSeconds } from "./api.js";
import { toRfc3339 } from "./format.js";

// As many as the service takes, which keeps the address short.
const BEDS_A_REQUEST = 16;

let gathering = null;

/** The `blocks` of pleth and the `pulses` of the 20 s before `endS`. */
export async function readStrip(bed, endS) {
  if (!gathering || gathering.query.bed.length === BEDS_A_REQUEST) {
    const query = { bed: [], end: [] };
    const answer = Promise.resolve().then(() => {
      gathering = null;
      return request("ward/strips", { query });
    });
    gathering = { query, answer };
  }
  const { query, answer } = gathering;
  const index = query.bed.push(bed) - 1;
  query.end.push(toRfc3339(endS));
  const { blocks, pulses } = (await answer)[index];
  return { blocks: blocks.map(withSeconds), pulses: pulses.map(withSeconds) };
}
