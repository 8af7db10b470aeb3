import { expect, test } from "bun:test";
import { generate } from "mqtt-packet";
import { connect, names, publish, startRig } from "./rig.ts";

const KIB = 1024;
const BUDGET = 4096 * KIB;
const SETTINGS = { gateway_partial_packets_max_size: BUDGET };
const LARGE = generate(publish("t", "x".repeat(1000 * KIB), 1));

/** Sends a packet in pieces, and sends nothing while the broker has paused the transport, as with TCP. */
class Upload {
  sent = 0;

  constructor(peer, bytes = LARGE) {
    this.peer = peer;
    this.bytes = bytes;
  }

  /** What the broker has in memory. */
  get inMemory() {
    return this.peer.isClosed || this.sent === this.bytes.length ? 0 : this.sent;
  }

  sendPiece(size, end = this.bytes.length) {
    if (this.peer.isPaused || this.peer.isClosed || this.sent >= end) return false;
    const piece = new Uint8Array(this.bytes.subarray(this.sent, Math.min(end, this.sent + size)));
    this.sent += piece.length;
    this.peer.handler.data(piece);
    return true;
  }

  sendAllButOneByte() {
    while (this.sendPiece(32 * KIB, this.bytes.length - 1));
  }
}

async function startUploads(rig, count) {
  const uploads = [];
  for (let index = 0; index < count; index++) uploads.push(new Upload(await rig.connect(`upload-${index}`)));
  return uploads;
}

const inMemory = (uploads) => uploads.reduce((sum, upload) => sum + upload.inMemory, 0);

test.each(["before", "after"])(
  "stalled clients stay within the budget, and do not stop small messages or a slow upload that starts %s them",
  async (order) => {
    const rig = await startRig(SETTINGS);
    const [slow, ...stalled] = await startUploads(rig, 200);
    const sensor = await rig.connect("sensor");
    if (order === "before") slow.sendPiece(10 * KIB);
    for (let second = 0; second < 110; second++) {
      for (const upload of stalled) upload.sendAllButOneByte();
      expect(inMemory([slow, ...stalled])).toBeLessThanOrEqual(BUDGET);
      slow.sendPiece(10 * KIB);

      const small = new Upload(sensor, generate(publish("t", "s".repeat(20 * KIB), 1)));
      expect([small.sendPiece(10 * KIB), small.sendPiece(20 * KIB)]).toEqual([true, true]);
      await rig.sync();
      expect(names(await sensor.received())).toEqual(["puback 1"]);
      await rig.clock.pass(1000);
    }
    expect(names(await slow.peer.received())).toEqual(["puback 1"]);
    expect(Object.keys(rig.refusals())).toEqual(["partial_packets_size", "partial_packet_timeout"]);
  },
);

test("a fast upload gets through, though it starts with a larger chunk than any stalled client has sent", async () => {
  const rig = await startRig(SETTINGS);
  const [fast, ...stalled] = await startUploads(rig, 200);
  for (const upload of stalled) upload.sendAllButOneByte();
  for (let second = 0; second < 8; second++) {
    await rig.clock.pass(1000);
    while (fast.sendPiece(512 * KIB));
  }
  expect(rig.texts()).toHaveLength(1);
});

test("many large messages at once wait for each other, and all arrive", async () => {
  const rig = await startRig(SETTINGS);
  const uploads = await startUploads(rig, 30);
  for (let second = 0; second < 300 && rig.texts().length < 30; second++) {
    for (const upload of uploads) upload.sendPiece(64 * KIB);
    expect(inMemory(uploads)).toBeLessThanOrEqual(BUDGET);
    await rig.clock.pass(1000);
  }
  expect([rig.texts().length, rig.refusals()]).toEqual([30, {}]);
});

test("stalled CONNECTs stay within the budget, and a device can still log in and upload", async () => {
  const rig = await startRig(SETTINGS);
  const large = generate(connect("c".repeat(60_000), { username: "u".repeat(60_000), password: "p".repeat(60_000) }));
  const stalled = Array.from({ length: 100 }, () => new Upload(rig.open(), large));
  for (const upload of stalled) upload.sendAllButOneByte();
  expect(inMemory(stalled)).toBeLessThanOrEqual(BUDGET / 2);

  const [upload] = await startUploads(rig, 1);
  while (upload.sendPiece(32 * KIB));
  expect(rig.texts()).toHaveLength(1);
});

test("a packet that stops, or only trickles, is given up after the timeout", async () => {
  const rig = await startRig({ gateway_partial_packet_timeout: "20s" });
  const [stopped, trickling, slow] = await startUploads(rig, 3);
  stopped.sendPiece(1);
  for (let second = 0; second < 22; second++) {
    expect(stopped.peer.isClosed).toBe(second >= 20);
    trickling.sendPiece(10);
    slow.sendPiece(100);
    await rig.clock.pass(1000);
  }
  expect([trickling.peer.isClosed, slow.peer.isClosed]).toEqual([true, false]);
  expect(rig.refusals()).toEqual({ partial_packet_timeout: 2 });
});

test("a stream whose chunks always end inside a packet has no deadline", async () => {
  const rig = await startRig({ gateway_partial_packet_timeout: "5s" });
  const stream = Buffer.concat(Array(30).fill(generate(publish("t", "12345"))));
  const upload = new Upload(await rig.connect("device"), stream);
  upload.sendPiece(5);
  while (upload.sendPiece(10)) await rig.clock.pass(1000);
  expect([rig.texts().length, rig.refusals()]).toEqual([30, {}]);
});

test("the time for which the queue has no room does not count as a stall", async () => {
  const rig = await startRig({ gateway_partial_packet_timeout: "5s" });
  const [upload] = await startUploads(rig, 1);
  await rig.setRoom("busy");
  upload.sendPiece(32 * KIB);
  await rig.clock.pass(60_000);
  await rig.setRoom("free");
  await rig.clock.pass(4000);
  while (upload.sendPiece(32 * KIB));
  expect([rig.texts().length, rig.refusals()]).toEqual([1, {}]);
});

test("while the queue is blocked, large messages wait in their sockets, not in memory", async () => {
  const rig = await startRig();
  const uploads = await startUploads(rig, 40);
  await rig.setRoom("blocked");
  for (const upload of uploads) while (upload.sendPiece(32 * KIB));
  expect(uploads.filter(({ sent }) => sent === LARGE.length)).toHaveLength(9);
});

test("a message that is larger than the budget is still read", async () => {
  const rig = await startRig({ ...SETTINGS, mqtt_max_message_size: 2 * BUDGET });
  const upload = new Upload(await rig.connect("device"), generate(publish("t", Buffer.alloc(BUDGET + 1))));
  while (upload.sendPiece(512 * KIB));
  expect(rig.texts()).toHaveLength(1);
});
