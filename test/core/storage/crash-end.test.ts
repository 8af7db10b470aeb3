import { expect, test } from "bun:test";
import { createOperations } from "../../../src/core/gateway/operations.ts";
import { row } from "../../support/gateway.ts";
import { SimPlant } from "../../support/sim/plant.ts";

test("a replay between a crash and the next start does not hide a QoS 2 message that the crash lost", async () => {
  for (let delay = 0; delay < 16; delay++) {
    const plant = await SimPlant.start();
    plant.publisher.publish({ topic: "plc", payload: "{", qos: 1 });
    await plant.pass(1000);
    plant.publisher.publish({ topic: "plc", payload: row("root.sim.d", 1, { n: 7 }), qos: 2 });
    await plant.pass(delay);
    await plant.timeline.complete(plant.withFolder((storage) => createOperations(storage).replayRejects({})));
    await plant.pass(15_000);
    expect(plant.valuesOf("d"), `killed after ${delay} ms`).toEqual([7]);
  }
});
