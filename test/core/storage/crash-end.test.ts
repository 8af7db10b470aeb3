import { expect, test } from "bun:test";
import { createOperations } from "../../../src/core/gateway/operations.ts";
import { row } from "../../support/gateway.ts";
import { testSettings } from "../../support/settings.ts";
import { SimPlant } from "../../support/sim/plant.ts";

const SOURCE = {
  "gateway_source.a.url": "mqtt://127.0.0.1:1884",
  "gateway_source.a.topics": "#",
  "gateway_source.a.username": "u",
  "gateway_source.a.password_file": "/missing",
};

/** The starts in this time fail, because a source's password cannot be read. */
async function failToStart(plant) {
  const { settings } = plant;
  plant.settings = { ...settings, sources: testSettings(SOURCE).sources };
  await plant.pass(4000);
  expect(plant.logText).toContain("password_file");
  plant.settings = settings;
}

test.each([
  ["a replay", async () => {}],
  ["a replay and a failed start", failToStart],
])("%s between a crash and the next start cannot hide a QoS 2 message that the crash lost", async (_, afterReplay) => {
  for (let delay = 0; delay < 16; delay++) {
    const plant = await SimPlant.start();
    plant.publisher.publish({ topic: "plc", payload: "{", qos: 1 });
    await plant.pass(1000);
    plant.publisher.publish({ topic: "plc", payload: row("root.sim.d", 1, { n: 7 }), qos: 2 });
    await plant.pass(delay);
    await plant.timeline.complete(plant.withFolder((storage) => createOperations(storage).replayRejects({})));
    await afterReplay(plant);
    await plant.pass(60_000);
    expect(plant.valuesOf("d"), `killed after ${delay} ms`).toEqual([7]);
  }
});
