import { expect, test } from "bun:test";
import { connect, names, publish, startRig } from "./rig.ts";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

/** A packet with this first byte and this body, which must be shorter than 128 bytes. */
const packet = (first, body) => Buffer.concat([Buffer.of(first, hex(body).length), hex(body)]);

const MALFORMED = 0x81;
const PROTOCOL_ERROR = 0x82;

test.each([
  ["a message's property in SUBSCRIBE", hex("82 09 0001 02 0100 0001 70 00"), MALFORMED],
  ["a will's property in PUBLISH", packet(0x30, "0001 74 05 1800000001"), MALFORMED],
  ["a reason string in UNSUBSCRIBE", packet(0xa2, "0001 03 1f0000 0001 70"), MALFORMED],
  ["a topic alias in PUBACK", packet(0x40, "0001 00 03 230001"), MALFORMED],
  ["a Receive Maximum in DISCONNECT", packet(0xe0, "00 03 210001"), MALFORMED],
  ["a payload format of 2", packet(0x30, "0001 74 02 0102"), PROTOCOL_ERROR],
  ["a property that is given twice, first as 0", packet(0x30, "0001 74 04 0100 0101"), PROTOCOL_ERROR],
  ["two subscription identifiers", packet(0x82, "0001 04 0b01 0b02 0001 70 00"), PROTOCOL_ERROR],
  ["a subscription identifier of 0", packet(0x82, "0001 02 0b00 0001 70 00"), PROTOCOL_ERROR],
  ["an empty response topic", packet(0x30, "0001 74 03 080000"), PROTOCOL_ERROR],
  ["an empty filter in SUBSCRIBE", packet(0x82, "0001 00 0000 00"), PROTOCOL_ERROR],
  ["an empty filter in UNSUBSCRIBE", packet(0xa2, "0001 00 0000"), PROTOCOL_ERROR],
  ["a property that runs past the properties", packet(0x30, "0001 74 02 0200000001"), MALFORMED],
  ["properties that run past the packet", packet(0x30, "0001 74 09 0100"), MALFORMED],
  ["a surrogate in a filter", packet(0x82, "0001 00 0003 eda080 00"), MALFORMED],
  ["a bad byte beside a real U+FFFD", packet(0x82, "0001 00 0004 efbfbd ff 00"), MALFORMED],
  ["a byte after PINGREQ", packet(0xc0, "00"), MALFORMED],
  ["a byte after PUBACK", packet(0x40, "0001 00 00 ff"), MALFORMED],
  ["a byte after DISCONNECT", packet(0xe0, "00 00 ff"), MALFORMED],
  ["DUP at QoS 0", packet(0x38, "0001 74 00"), MALFORMED],
  ["a padded packet length", hex("30 8400 0001 74 00"), MALFORMED],
  ["a padded property length", packet(0x30, "0001 74 8000"), MALFORMED],
  ["PUBREL with the wrong flags", packet(0x60, "0001"), MALFORMED],
  ["packet type 0", packet(0x00, ""), MALFORMED],
  ["a packet that only a server sends", packet(0xd0, ""), PROTOCOL_ERROR],
  ["AUTH", packet(0xf0, ""), PROTOCOL_ERROR],
])("MQTT 5: %s ends the connection", async (_name, bytes, reasonCode) => {
  const rig = await startRig();
  const device = await rig.connect("device", { version: 5 });
  expect(await device.send(bytes)).toMatchObject([{ cmd: "disconnect", reasonCode }]);
  expect([device.isClosed, rig.texts(), rig.broker.stats().subscriptions]).toEqual([true, [], 0]);
});

test.each([
  ["an empty filter", packet(0x82, "0001 0000 00")],
  ["a byte after PINGREQ", packet(0xc0, "00")],
  ["a byte after PUBREL", packet(0x62, "0001 00")],
  ["a byte after DISCONNECT", packet(0xe0, "00")],
  ["a SUBSCRIBE with no filter", packet(0x82, "0001")],
  ["half a packet identifier", packet(0x40, "01")],
  ["a packet identifier of 0", packet(0x40, "0000")],
])("MQTT 3.1.1: %s ends the connection", async (_name, bytes) => {
  const rig = await startRig();
  const device = await rig.connect("device");
  expect(await device.send(bytes)).toEqual([]);
  expect([device.isClosed, Object.values(rig.refusals())]).toEqual([true, [1]]);
});

test.each([
  ["authentication data with no method", "02 0000 04 16000178 0001 63", PROTOCOL_ERROR],
  ["Request Problem Information of 2", "02 0000 02 1702 0001 63", PROTOCOL_ERROR],
  ["a Receive Maximum of 0", "02 0000 03 210000 0001 63", PROTOCOL_ERROR],
  ["a Maximum Packet Size of 0", "02 0000 05 2700000000 0001 63", PROTOCOL_ERROR],
  ["a server's property", "02 0000 02 2401 0001 63", MALFORMED],
  ["a topic alias in its will", "06 0000 00 0001 63 03 230001 0001 74 0000", MALFORMED],
  ["a will of QoS 3", "1e 0000 00 0001 63 00 0001 74 0000", MALFORMED],
  ["a user name that its flags do not announce", "02 0000 00 0001 63 0001 75", MALFORMED],
])("a CONNECT with %s is refused", async (_name, rest, reasonCode) => {
  const device = (await startRig()).open(5);
  expect(await device.send(packet(0x10, `0004 4d515454 05 ${rest}`))).toMatchObject([{ cmd: "connack", reasonCode }]);
  expect(device.isClosed).toBe(true);
});

test("a protocol name must fit the version", async () => {
  const rig = await startRig();
  for (const start of ["0004 4d515454 03", "0006 4d5149736470 04"]) {
    expect(await rig.open().send(packet(0x10, `${start} 02 0000 0001 63`))).toMatchObject([{ returnCode: 1 }]);
  }
});

test("MQTT 3 may have DUP at QoS 0, a padded length, and acknowledgements of nothing", async () => {
  const rig = await startRig();
  const device = await rig.connect("device");
  await device.send(packet(0x38, "0001 74 61"), hex("30 8400 0001 74 62"), packet(0x40, "0009"));
  expect([device.isClosed, rig.texts()]).toEqual([false, ["a", "b"]]);
});

test("no packet is larger than the client's Maximum Packet Size", async () => {
  const subscriptions = Array.from({ length: 20 }, (_, index) => ({ topic: `t${index}`, qos: 0 }));
  const replies = new Set();
  for (let maximumPacketSize = 1; maximumPacketSize < 80; maximumPacketSize++) {
    const rig = await startRig();
    rig.revoked.add("eve");
    rig.denied.add("secret");
    for (const fields of [{}, { clientId: "" }, { username: "eve" }]) {
      const device = rig.open(5);
      await device.send(connect("device", { protocolVersion: 5, properties: { maximumPacketSize }, ...fields }));
      device.parser.on("packet", (reply) => {
        replies.add(reply.cmd);
        expect(reply.length + 2).toBeLessThanOrEqual(maximumPacketSize);
      });
      await device.send(publish("secret", "", 1), { cmd: "subscribe", messageId: 2, subscriptions }, hex("c001 00"));
      await rig.sync();
      expect(device.firstWrite?.length ?? 0).toBeLessThanOrEqual(maximumPacketSize);
    }
    expect(rig.log.lines.filter((line) => line.startsWith("error"))).toEqual([]);
  }
  expect(replies).toEqual(new Set(["puback", "suback", "disconnect"]));
});

test("a client with a tiny Maximum Packet Size can still publish", async () => {
  const rig = await startRig();
  const device = await rig.connect("device", { version: 5, properties: { maximumPacketSize: 8 } });
  await device.send(publish("t", "a", 1));
  await rig.sync();
  expect([device.connack.reasonCode, names(await device.received())]).toEqual([0, ["puback 1"]]);
});
