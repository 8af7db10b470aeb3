/** The words for the uplink's bytes, which `status` and the page share. */
import type { ByteCounts } from "../core/forward/usage.ts";
import type { Snapshot } from "../core/gateway/snapshot.ts";
import { counted, numberText } from "./format.ts";

const UNITS = ["kB", "MB", "GB", "TB"];

export const NOT_COUNTED =
  "Not counted: packet headers, TLS, retransmissions, and all traffic but that with IoTDB. Your bill will be higher.";

/** In powers of 1,000, as data plans are sold. */
function dataText(bytes: number): string {
  const power = UNITS.filter((_, index) => bytes >= 999.5 * 1000 ** index).length;
  return power === 0 ? counted(bytes, "byte") : `${Number((bytes / 1000 ** power).toPrecision(3))} ${UNITS[power - 1]}`;
}

function bothWays({ sentBytes, receivedBytes }: ByteCounts): string {
  return `${dataText(sentBytes + receivedBytes)} (${dataText(sentBytes)} sent, ${dataText(receivedBytes)} received)`;
}

export function uplinkLines({ uplink: { today, month, projectedMonthBytes }, forward }: Snapshot): string[] {
  const projection =
    projectedMonthBytes === undefined
      ? "It is too early for a projection of the month."
      : `Projection for the whole month: ${dataText(projectedMonthBytes)}.`;
  const leftOut = `Points left out by deadband or min_interval since the start: ${numberText(forward.leftOutPoints)}.`;
  const lines = [`Today: ${bothWays(today)}.`, `This month: ${bothWays(month)}.`, projection];
  return forward.leftOutPoints > 0 ? [...lines, leftOut] : lines;
}
