import type { ForwardMonitor } from "../forward/monitor.ts";
import { type Iotdb, OutageError } from "../iotdb/contract.ts";
import type { KnownTypes } from "../mapping/explain.ts";
import type { Shape } from "../model/row.ts";
import type { Clock } from "../ports.ts";

/** Someone waits for the answer, and a link that is down often gives no error, only silence. */
const TIMEOUT_MS = 3000;
const UNREACHABLE = "IoTDB cannot be reached";

export interface TypeLookups {
  /** From memory, for lists that explain many messages. */
  knownTypes(shapes: readonly Shape[]): KnownTypes;
  /** From IoTDB while the link is up, since someone may have just changed a series there. */
  currentTypes(shapes: readonly Shape[]): Promise<KnownTypes>;
}

/** How a running gateway finds the types of series for `explain`. */
export function typeLookups(clock: Clock, iotdb: Iotdb, monitor: ForwardMonitor): TypeLookups {
  const knownTypes = (shapes: readonly Shape[]): KnownTypes => ({
    types: iotdb.cachedTypes(shapes),
    precision: monitor.precision,
    whyNotAsked: "The gateway has no link to IoTDB",
  });
  return {
    knownTypes,
    currentTypes: async (shapes) =>
      monitor.isUp
        ? { precision: monitor.precision, ...(await askForTypes(iotdb, clock, shapes)) }
        : knownTypes(shapes),
  };
}

/** Asks IoTDB for the types of some series. If that fails, it gives those that the gateway has met, and says why. */
export async function askForTypes(iotdb: Iotdb, clock: Clock, shapes: readonly Shape[]): Promise<KnownTypes> {
  const timeout = Promise.withResolvers<never>();
  const cancel = clock.after(TIMEOUT_MS, () => timeout.reject(new OutageError("timeout", UNREACHABLE)));
  try {
    return await Promise.race([iotdb.readTypes(shapes), timeout.promise]);
  } catch (error) {
    if (!(error instanceof OutageError)) throw error;
    const isDown = error.kind === "unreachable" || error.kind === "timeout";
    const whyNotAsked = isDown ? UNREACHABLE : `IoTDB cannot be asked (${error.message})`;
    return { types: iotdb.cachedTypes(shapes), whyNotAsked };
  } finally {
    cancel();
  }
}
