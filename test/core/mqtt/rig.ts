import { randomBytes } from "node:crypto";
import { startBroker } from "../../../src/core/mqtt/broker.ts";
import { State } from "../../../src/core/storage/state.ts";
import { recordingLog } from "../../support/log.ts";
import { manualClock, settle } from "../../support/manual-clock.ts";
import { testSettings } from "../../support/settings.ts";
import { Peer } from "./peer.ts";

export function memoryStore(spaces) {
  const space = (name) => spaces.get(name) ?? spaces.set(name, new Map()).get(name);
  return {
    get: (name, key) => space(name).get(key),
    entries: (name) => [...space(name)],
    commit(changes) {
      for (const { space: name, key, value } of changes) {
        if (value === undefined) space(name).delete(key);
        else space(name).set(key, value);
      }
    },
    sync: async () => {},
  };
}

/** A broker whose clock, syncs, room and logins the test controls. */
export async function startRig(settings = {}, disk = { spaces: new Map(), queued: [], time: 1e12 }) {
  const [clock, log] = [manualClock(disk.time), recordingLog()];
  const state = new State(memoryStore(disk.spaces), clock, log);
  const [unsynced, syncWaiters, roomWaiters, accessListeners] = [[], [], [], []];
  const listening = {};
  let room = "free";

  const rig = {
    clock,
    log,
    state,
    queued: disk.queued,
    skipped: [],
    denied: new Set(),
    revoked: new Set(),
    realm: "local",
    loginGate: undefined,
    texts: () => [...disk.queued, ...unsynced].map(({ text }) => text),
    refusals: () => Object.fromEntries(Object.entries(rig.broker.stats().refusals).filter(([, count]) => count > 0)),
    accessChanged: () => accessListeners.map((run) => run()),
    open: (version = 4) => new Peer(listening.accept, version),

    async connect(clientId, { version = 4, ...fields } = {}) {
      const peer = rig.open(version);
      let replies = await peer.send(connect(clientId, { protocolVersion: version, ...fields }));
      // A takeover first waits for the earlier connection to finish sending.
      for (let waited = 0; replies.length === 0 && waited < 3000; waited += 100) {
        await clock.pass(100);
        replies = await peer.received();
      }
      [peer.connack, ...peer.backlog] = replies;
      return peer;
    },
    async subscriber(clientId, topic, { qos = 1, ...fields } = {}) {
      const peer = await rig.connect(clientId, fields);
      await peer.send(subscribe(topic, { qos }));
      await rig.sync();
      await peer.received();
      return peer;
    },
    async sync() {
      const waiters = syncWaiters.splice(0);
      disk.queued.push(...unsynced.splice(0));
      if (state.mustSaveBeforeAck) await state.save();
      for (const run of waiters) run();
      await settle();
    },
    /** "free", "busy" until the next sync, or "blocked". */
    async setRoom(next) {
      room = next;
      if (room === "free") for (const run of roomWaiters.splice(0)) run();
      await settle();
    },
    /** Starts again from what is on disk, as after a power cut. */
    crash: (downtime = 0) => startRig(settings, { ...disk, time: clock.now() + downtime }),
  };

  const intake = {
    lostFrom: disk.queued.length,
    hasRoom: () => room === "free",
    isBlocked: () => room === "blocked",
    whenRoom: (run) => roomWaiters.push(run),
    afterSync: (run) => syncWaiters.push(run),
    skip: (outcome) => rig.skipped.push(outcome),
    stores: (topic) => !topic.startsWith("local/"),
    accept(origin, payload) {
      if (!intake.stores(origin.topic)) return undefined;
      return disk.queued.length + unsynced.push({ origin, text: Buffer.from(payload.view()).toString() }) - 1;
    },
  };
  const allows = (_identity, topic) => !rig.denied.has(topic);
  const access = {
    async login({ clientId, username = "" }) {
      await rig.loginGate;
      if (rig.revoked.has(username)) return { ok: false, refusal: "wrong-password", reason: "wrong password" };
      return {
        ok: true,
        identity: { clientId, username, realm: rig.realm },
        stillValid: () => !rig.revoked.has(username),
      };
    },
    hasAccount: ({ username }) => !rig.revoked.has(username),
    mayPublish: allows,
    maySubscribe: allows,
    mayReceive: allows,
    onChange: (listener) => accessListeners.push(listener),
  };
  const network = {
    async listen({ port }, accept) {
      listening.accept = accept;
      return { port, close: async () => {} };
    },
  };
  const context = { runtime: { clock, crypto: { randomBytes }, network }, settings: testSettings(settings), log };
  rig.broker = await startBroker(context, { intake, access, state });
  return rig;
}

export function connect(clientId, fields) {
  return { cmd: "connect", protocolVersion: 4, clientId, clean: true, keepalive: 0, ...fields };
}

/** With a packet id, the QoS is 1 unless `fields` says otherwise. */
export function publish(topic, payload, messageId, fields) {
  return { cmd: "publish", topic, payload, messageId, qos: messageId ? 1 : 0, ...fields };
}

export function subscribe(topic, { properties, ...options } = {}) {
  return { cmd: "subscribe", messageId: 1, subscriptions: [{ topic, qos: 1, ...options }], properties };
}

/** Such as `["puback 1", "pingresp"]`. */
export function names(packets) {
  return packets.map(({ cmd, messageId }) => (messageId ? `${cmd} ${messageId}` : cmd));
}
