import { connect } from "node:net";
import { generate } from "mqtt-packet";
import { AckList } from "../../../src/core/codec/acks.ts";
import { Framer, PUBLISH } from "../../../src/core/codec/framer.ts";
import { readPublish } from "../../../src/core/codec/publish.ts";
import { eventually } from "../../shared/eventually.ts";
import { LOOPBACK } from "../../shared/ports.ts";
import type { Bench } from "../bench.ts";
import { type Contender, gatewayContender, skipped, startMosquitto, startTelegraf } from "../contenders.ts";
import { type Figure, figure } from "../figure.ts";
import { STANDARD_LOAD } from "../load/plan.ts";
import { alternateRounds } from "../rounds.ts";

const SUBACK = 9;

/** The standard load goes to Mosquitto, and a subscriber takes it from there. Each has a Mosquitto of its own. */
export async function source(bench: Bench): Promise<Figure[]> {
  await using bareBroker = await startMosquitto(bench);
  await using gatewayBroker = bareBroker && (await startMosquitto(bench));
  if (!bareBroker || !gatewayBroker) return skipped("The scenario", "it needs Mosquitto") ?? [];
  await using bare = await startBareSubscriber(bareBroker);
  await using gateway = await startSource(bench, gatewayBroker);
  await using pair = await startTelegraf(bench);
  const telegraf = pair && { ...pair, name: "Telegraf", pids: pair.pids.slice(-1) };
  const storing = telegraf ? [gateway, telegraf] : [gateway];
  const { messages } = bench.sizes;
  const roundsOf = await alternateRounds(
    bench,
    [bare, ...storing].map((contender) => ({ contender, load: STANDARD_LOAD, messages })),
  );

  const over = (other: Contender): number[] => roundsOf(gateway).over(roundsOf(other), "rate");
  return [
    figure(`${bare.name}: delivered`, "messages/s", roundsOf(bare).of("rate")),
    ...storing.flatMap((contender) => [
      figure(`${contender.name}: stored from Mosquitto`, "messages/s", roundsOf(contender).of("rate")),
      figure(`${contender.name}: CPU a message, without Mosquitto`, "µs", roundsOf(contender).of("cpu")),
      figure(`${contender.name}: peak memory, without Mosquitto`, "MB", roundsOf(contender).peakMemory()),
    ]),
    figure(`${gateway.name} over Mosquitto's own rate`, "times", over(bare), { atLeast: 0.9 }),
    ...(telegraf ? [figure(`${gateway.name} over Telegraf`, "times", over(telegraf))] : []),
  ];
}

async function startSource(bench: Bench, { port }: Contender): Promise<Contender> {
  const gateway = await bench.startGateway({
    settings: {
      mqtt_port: "off",
      "gateway_source.plant.url": `mqtt://${LOOPBACK}:${port}`,
      "gateway_source.plant.topics": "#",
    },
  });
  await gateway.service.until(async () => (await gateway.snapshot()).sources[0]?.subscriptions[0]?.state === "granted");
  return { ...gatewayContender(gateway, "A source"), port };
}

/** It acknowledges at once and keeps nothing, so Mosquitto alone sets its rate. */
async function startBareSubscriber({ port, pids }: Contender): Promise<Contender> {
  const socket = connect({ host: LOOPBACK, port, noDelay: true });
  const framer = new Framer(2 ** 20);
  let isSubscribed = false;
  let waiting = 0;
  socket.on("data", (bytes: Uint8Array) => {
    const acks = new AckList();
    framer.push(bytes);
    for (let frame = framer.next(); frame; frame = framer.next()) {
      const type = (frame.bytes[frame.start] ?? 0) >> 4;
      isSubscribed ||= type === SUBACK;
      if (type !== PUBLISH) continue;
      acks.add("puback", readPublish(frame, 4).id);
      waiting--;
    }
    socket.write(acks.take());
  });
  socket.write(generate({ cmd: "connect", clientId: "bare", clean: false, keepalive: 0 }));
  socket.write(generate({ cmd: "subscribe", messageId: 1, subscriptions: [{ topic: "#", qos: 1 }] }));
  await eventually(() => isSubscribed, { what: "Mosquitto to grant the subscription" });
  return {
    name: "Mosquitto to a bare subscriber",
    port,
    pids,
    stores: false,
    async written(messages) {
      waiting += messages;
      await eventually(() => waiting <= 0, { timeout: 15 * 60_000, interval: 5, what: "Mosquitto to deliver" });
    },
    [Symbol.asyncDispose]: async () => void socket.destroy(),
  };
}
