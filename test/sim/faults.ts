import { systemError } from "../support/sim/disk.ts";
import { MQTT_PORT } from "./device.ts";
import { FAILING_DEVICE } from "./messages.ts";
import { OTHER_BROKER_PORT } from "./other-broker.ts";
import { DATA_DIR, IOTDB_PORT } from "./site.ts";

const HOUR = 3_600_000;

/** Sets a field, and returns a function that sets it back. */
function setting(object, field, value, normal) {
  object[field] = value;
  return () => {
    object[field] = normal;
  };
}

/** Adds a way for IoTDB to fail requests, beside those that it has already. */
function refusing({ site, refusals }, refusal) {
  refusals.add(refusal);
  site.iotdb.fault = (request) => [...refusals].map((refuse) => refuse(request)).find(Boolean);
  return () => refusals.delete(refusal);
}

/** The last segment is left alone, since the gateway does not start without it. */
function breakSegment({ site: { machine, random } }, error) {
  const path = random.pick(
    machine.disk
      .files(`${DATA_DIR}/queue`)
      .filter((name) => name.endsWith(".seg"))
      .slice(0, -1),
  );
  machine.disk.unreadable.set(path, error);
  return () => machine.disk.unreadable.delete(path);
}

/** Each gets the run. It does its harm, and if that lasts, it returns a function that ends it. */
export const FAULTS = {
  "power cut": ({ site }) => site.cutPower(),
  "power cuts during recovery": ({ site }) => {
    let isOver = false;
    const cut = () => {
      if (isOver) return;
      site.cutPower(0);
      site.timeline.after(site.random.span(0.1, 200), () => site.random.chance(0.7) && cut());
    };
    cut();
    return () => {
      isOver = true;
    };
  },
  "power cut, and a boot in the past": ({ site }) => {
    site.cutPower();
    return setting(site.machine, "clockError", -site.random.span(HOUR / 10, 100 * HOUR), 0);
  },
  "power cut that damages the format file": ({ site }) => {
    site.cutPower();
    const { disk } = site.machine;
    if (disk.files(`${DATA_DIR}/queue`).length > 0) disk.put(`${DATA_DIR}/format`, site.random.bytes(30));
  },
  "clock set back": ({ site }) => setting(site.machine, "clockError", -site.random.span(3000, HOUR), 0),
  SIGKILL: ({ site }) => site.kill(),
  SIGTERM: ({ site }) => void site.stop(),
  "I/O errors": ({ site }) => setting(site.machine.disk, "errorRate", site.random.pick([0.02, 0.2, 1]), 0),
  "slow syncs": ({ site }) => setting(site.machine.disk, "syncMs", site.random.span(30, 1000), 5),
  "full disk": ({ site }) =>
    setting(site.machine.disk, "capacity", site.random.pick([0, 20_000, 530_000, 560_000]), 2 ** 30),
  "unreadable segment": (run) => breakSegment(run, systemError("EIO", "input/output error")),
  "internal error on one segment": (run) => breakSegment(run, new TypeError("a bug")),
  "uplink reset": ({ site }) => site.network.cut(IOTDB_PORT),
  "uplink gone silent": ({ site: { network } }) => {
    network.cut(IOTDB_PORT, { silently: true });
    network.unreachable.add(IOTDB_PORT);
    return () => network.unreachable.delete(IOTDB_PORT);
  },
  "device links cut": ({ site }) => site.network.cut(MQTT_PORT, { silently: site.random.chance(0.3) }),
  "source link cut": ({ site }) => site.network.cut(OTHER_BROKER_PORT, { silently: site.random.chance(0.3) }),
  "source unreachable": ({ site: { network } }) => {
    network.cut(OTHER_BROKER_PORT, { silently: true });
    network.unreachable.add(OTHER_BROKER_PORT);
    return () => network.unreachable.delete(OTHER_BROKER_PORT);
  },
  "IoTDB forgets": ({ site }) => site.crashIotdb(),
  "IoTDB read-only": ({ site }) => setting(site.iotdb, "readOnly", true, false),
  "IoTDB erratic": (run) =>
    refusing(run, () => run.site.random.pick([undefined, undefined, "silent", "mute", "cut", "close"])),
  "IoTDB overloaded": (run) =>
    refusing(run, ({ method }) =>
      method.startsWith("insert") ? { code: run.site.random.pick([301, 305, 606, 906]), message: "busy" } : undefined,
    ),
  "one device refused": (run) => {
    run.oracle.hasFailedOneDevice = true;
    return refusing(run, ({ devices }) =>
      devices.includes(FAILING_DEVICE) ? { code: 906, message: "no region" } : undefined,
    );
  },
};

/** What the operator does. */
export const ACTIONS = {
  "reload with new rules": ({ operator }) => void operator.reload(),
  "restart with new rules": ({ operator }) => void operator.restartWithNewRules(),
  "drop rejects": ({ operator }) => void operator.removeRejects("dropRejects"),
  "replay rejects": ({ operator }) => void operator.removeRejects("replayRejects"),
  "SIGKILL, then drop rejects": ({ operator }) => void operator.removeRejectsOffline("dropRejects"),
  "SIGKILL, then replay rejects": ({ operator }) => void operator.removeRejectsOffline("replayRejects"),
};
