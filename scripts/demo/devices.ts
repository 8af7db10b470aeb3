import mqtt from "mqtt";

/** Where the simulated devices' series end up. */
export const SIMULATED = "root.demo.plant";

interface Device {
  readonly topic: string;
  /** Milliseconds between messages. By default 500. */
  readonly interval?: number;
  /** It stops after this many messages. */
  readonly messages?: number;
  payload(): unknown;
}

/** A reading that swings around `middle`, once in `seconds`. */
function wave(middle: number, swing: number, seconds: number): number {
  const phase = (2 * Math.PI * Date.now()) / 1000 / seconds;
  return Number((middle + swing * (Math.sin(phase) + Math.random() / 10)).toFixed(2));
}

const DEVICES: Record<string, Device> = {
  // IoTDB's own form, which names its device.
  pump: {
    topic: "plant/pump",
    payload: () => ({
      device: `${SIMULATED}.pump`,
      timestamp: Date.now(),
      measurements: ["rpm", "bar"],
      values: [wave(1450, 30, 40), wave(4.2, 0.3, 25)],
    }),
  },
  // Nested JSON, as a smart plug sends it.
  plug: { topic: "plant/plug", payload: () => ({ on: true, energy: { watts: wave(60, 8, 30) } }) },
  // A bare value.
  tank: { topic: "plant/tank/level", payload: () => wave(180, 40, 120) },
  // It stops after a few seconds. Its route has expect_every, so the gateway soon reports it as silent.
  boiler: { topic: "plant/boiler", messages: 6, payload: () => ({ celsius: wave(82, 2, 20) }) },
  // A list of tags, which is rejected until it has a route.
  plc: {
    topic: "plant/plc",
    interval: 5000,
    payload: () => ({
      timestamp: Date.now(),
      values: [
        { id: "Oven.Temp", v: wave(181, 3, 60), q: true },
        { id: "Belt.Speed", v: wave(0.8, 0.1, 45), q: true },
      ],
    }),
  },
};

/** Connects each device, and has it publish for as long as this process lives. */
export function simulateDevices(url: string): void {
  for (const [clientId, { topic, payload, interval = 500, messages }] of Object.entries(DEVICES)) {
    const client = mqtt.connect(url, { clientId, username: "root", password: "root" }).on("error", () => {});
    let sent = 0;
    const publish = (): void => {
      client.publish(topic, JSON.stringify(payload()), { qos: 1 });
      if (++sent !== messages) setTimeout(publish, interval);
    };
    publish();
  }
}
