import type { Transport, TransportHandler } from "../../ports.ts";

/** Closes a new connection, and sends it nothing. */
export function turnAway(transport: Transport): TransportHandler {
  transport.destroy();
  return { data() {}, drain() {}, close() {} };
}
