import { randomBytes } from "node:crypto";
import { openSources } from "../../../src/core/sources/sources.ts";
import { State } from "../../../src/core/storage/state.ts";
import { recordingLog } from "../../support/log.ts";
import { manualClock, settle } from "../../support/manual-clock.ts";
import { testSettings } from "../../support/settings.ts";
import { Peer } from "../mqtt/peer.ts";
import { memoryStore } from "../mqtt/rig.ts";

export function sourceSettings(options = {}) {
  const all = Object.entries({ url: "mqtt://broker", topics: "plant/#", ...options });
  return testSettings({
    mqtt_max_message_size: 1000,
    ...Object.fromEntries(all.map(([option, value]) => [`gateway_source.plant.${option}`, value])),
  });
}

/** One source, whose clock, syncs, room and broker the test controls. `runtime` replaces parts, such as the network. */
export async function startRig(options = {}, disk = { spaces: new Map(), queued: [] }, runtime = {}) {
  const [clock, log] = [runtime.clock ?? manualClock(), recordingLog()];
  const state = new State(memoryStore(disk.spaces), clock, log);
  const [unsynced, syncWaiters, roomWaiters] = [[], [], []];
  const intake = {
    lostFrom: disk.queued.length,
    hasRoom: () => rig.hasRoom,
    isBlocked: () => false,
    whenRoom: (run) => roomWaiters.push(run),
    afterSync: (run) => syncWaiters.push(run),
    skip() {},
    accept: (origin, payload) =>
      disk.queued.length + unsynced.push({ origin, text: String(Buffer.from(payload.view())) }) - 1,
  };
  const network = {
    async connect(_address, handler) {
      if (!rig.isReachable) throw Object.assign(new Error("connection refused"), { code: "ECONNREFUSED" });
      rig.broker = new Peer(() => handler, 5);
      // The parser has taken the version from CONNECT, and the replies must use it too.
      rig.broker.parser.once("packet", (connect) => {
        rig.connects.push(connect);
        rig.broker.options = { protocolVersion: connect.protocolVersion };
      });
      return rig.broker;
    },
  };

  const rig = {
    clock,
    log,
    state,
    disk,
    intake,
    roomWaiters,
    hasRoom: true,
    isReachable: true,
    /** The far end of the latest connection. */
    broker: undefined,
    connects: [],
    messages: () => [...disk.queued, ...unsynced],
    texts: () => rig.messages().map(({ text }) => text),
    stats: () => rig.sources.stats()[0],
    problems: () => rig.stats().problems.map(({ kind }) => kind),
    async sync() {
      do {
        const waiters = syncWaiters.splice(0);
        disk.queued.push(...unsynced.splice(0));
        if (state.mustSaveBeforeAck) await state.save();
        for (const run of waiters) run();
        await settle();
      } while (syncWaiters.length > 0);
    },
    async makeRoom() {
      rig.hasRoom = true;
      for (const run of roomWaiters.splice(0)) run();
      await settle();
    },
    /** Waits for the next attempt, if the last one has ended. */
    async awaitConnect() {
      while (!rig.broker || rig.broker.isClosed) await clock.pass(250);
      await rig.broker.received();
    },
    /** Accepts the connection, and answers what it then asks for. Returns those requests. */
    async accept({ sessionPresent = false, properties, granted } = {}) {
      await rig.awaitConnect();
      const connack = { cmd: "connack", reasonCode: 0, returnCode: 0, sessionPresent, properties };
      return await rig.answer(await rig.broker.send(connack), granted);
    },
    async answer(earlier = [], granted = undefined) {
      await rig.sync();
      const requests = [...earlier, ...(await rig.broker.received())];
      const replies = requests.flatMap(({ cmd, messageId, subscriptions }) => {
        if (cmd === "subscribe") return { cmd: "suback", messageId, granted: [granted ?? subscriptions[0].qos] };
        return { pingreq: { cmd: "pingresp" }, unsubscribe: { cmd: "unsuback", messageId, granted: [0] } }[cmd] ?? [];
      });
      if (replies.length === 0) return requests;
      return [...requests, ...(await rig.answer(await rig.broker.send(...replies), granted))];
    },
    /** Starts again from what is on disk, as after a power cut. */
    crash: (next = options) => startRig(next, disk),
    async stop() {
      const closed = rig.sources.close();
      await settle();
      await rig.sync();
      await closed;
      await rig.sync();
      await state.save();
    },
    restart: () => rig.stop().then(() => rig.crash()),
  };
  const crypto = { randomBytes, random: () => 0.5 };
  const context = { runtime: { clock, crypto, network, ...runtime }, settings: sourceSettings(options), log };
  rig.sources = await openSources(context, { intake, state });
  rig.sources.start();
  await rig.sync();
  return rig;
}
