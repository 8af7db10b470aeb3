import type { Crypto } from "../ports.ts";

/** A delay that doubles with each failure, jittered so that a fleet of gateways does not reconnect all at once. */
export function backoff(failures: number, firstMs: number, longestMs: number, crypto: Pick<Crypto, "random">): number {
  return Math.min(longestMs, firstMs * 2 ** Math.max(0, failures - 1)) * (0.5 + crypto.random() / 2);
}
