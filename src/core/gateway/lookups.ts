/** What `explain` needs to know about IoTDB: the types of series, and which paths are devices. */
import type { ForwardMonitor } from "../forward/monitor.ts";
import { type Iotdb, OutageError } from "../iotdb/contract.ts";
import type { KnownTypes } from "../mapping/explain.ts";
import type { KnownDevices } from "../mapping/known-devices.ts";
import type { Shape } from "../model/row.ts";
import type { Clock } from "../ports.ts";

/** Someone waits for the answer, and a link that is down often gives no error, only silence. */
const TIMEOUT_MS = 3000;
const UNREACHABLE = "IoTDB cannot be reached";

/** The answers are plain JSON, so that a running gateway can give them to a command. */
export interface CurrentLookups {
  seriesTypes(shapes: readonly Shape[]): Promise<KnownTypes>;
  /** Those of the paths that have series below them. */
  existingDevices(paths: readonly string[]): Promise<readonly string[]>;
}

export interface IotdbLookups extends CurrentLookups {
  /** From memory, for lists that explain many messages. */
  cachedTypes(shapes: readonly Shape[]): KnownTypes;
}

/** Asks IoTDB. If that fails, the answer has what was met before, and says why. */
export function directLookups(clock: Clock, iotdb: Iotdb, devices?: KnownDevices): CurrentLookups {
  async function ask<T>(question: Promise<T>, otherwise: (whyNotAsked: string) => T): Promise<T> {
    const timeout = Promise.withResolvers<never>();
    const cancel = clock.after(TIMEOUT_MS, () => timeout.reject(new OutageError("timeout", UNREACHABLE)));
    try {
      return await Promise.race([question, timeout.promise]);
    } catch (error) {
      if (!(error instanceof OutageError)) throw error;
      const isDown = error.kind === "unreachable" || error.kind === "timeout";
      return otherwise(isDown ? UNREACHABLE : `IoTDB cannot be asked (${error.message})`);
    } finally {
      cancel();
    }
  }
  return {
    seriesTypes: (shapes) =>
      ask<KnownTypes>(iotdb.readTypes(shapes), (whyNotAsked) => ({ types: iotdb.cachedTypes(shapes), whyNotAsked })),
    existingDevices: async (paths) => [
      ...(await ask<Iterable<string>>(iotdb.findDevices(paths), () => devices?.among(paths) ?? [])),
    ],
  };
}

/** A running gateway asks IoTDB while the link is up, since someone may have just changed a series there. */
export function gatewayLookups(
  clock: Clock,
  iotdb: Iotdb,
  devices: KnownDevices,
  monitor: ForwardMonitor,
): IotdbLookups {
  const direct = directLookups(clock, iotdb, devices);
  const cachedTypes = (shapes: readonly Shape[]): KnownTypes => ({
    types: iotdb.cachedTypes(shapes),
    precision: monitor.precision,
    whyNotAsked: "The gateway has no link to IoTDB",
  });
  return {
    cachedTypes,
    seriesTypes: async (shapes) =>
      monitor.isUp ? { precision: monitor.precision, ...(await direct.seriesTypes(shapes)) } : cachedTypes(shapes),
    existingDevices: async (paths) => (monitor.isUp ? direct.existingDevices(paths) : devices.among(paths)),
  };
}

/** For when there is no one to ask. */
export function noLookups(whyNotAsked: string): CurrentLookups {
  return { seriesTypes: async () => ({ types: [], whyNotAsked }), existingDevices: async () => [] };
}
