import { expect, test } from "bun:test";
import { mapped, pointsOf, route } from "../../../../support/mapping.ts";

const INFLUX = { mqtt_payload_formatter: "influx" };

test.each([
  ["root.plant.Air t=1", "root.plant.Air.t DOUBLE 1"],
  ["air,room=lab,floor=2 t=1i", "root.mqtt.air.`2`.lab.t INT64 1"],
  ["air,b=x,B=y,a=z on=t", "root.mqtt.air.y.z.x.on BOOLEAN true"],
  ['air,room=a.b\\ c,x=`d-e` f-1="17"', "root.mqtt.air.`a.b c`.`d-e`.`f-1` TEXT 17"],
  ["\ufeff# note\r\nair a=,b=null,c=nan,d=2\r\n\r\n", "root.mqtt.air.d DOUBLE 2"],
  ["air t=1 1760000000", "root.mqtt.air.t DOUBLE 1 @1760000000000"],
  ["air t=1 1760000000123", "root.mqtt.air.t DOUBLE 1 @1760000000123"],
  ["air t=1 1760000000123999999", "root.mqtt.air.t DOUBLE 1 @1760000000123"],
])("%j is stored", async (payload, point) => {
  expect(await pointsOf("any", payload, INFLUX)).toEqual([point]);
});

test.each([
  ["air,room= t=1", "has no value"],
  ["air,a=1,a=2 t=1", "appears twice"],
  ["air t=1,t=2", "appears twice"],
  ["air room=lab t=1", "has a space"],
  ["air t=1=2", "no number"],
  ["air t=1 5000", "time_unit"],
  ["air t=1 noon", "not a time"],
  ["root.__system,a=b t=1", "IoTDB's own database"],
])("%j is rejected alone", async (line, reason) => {
  expect(await mapped("any", `${line}\nok v=1`, INFLUX)).toMatchObject({
    points: ["root.mqtt.ok.v DOUBLE 1"],
    reasons: [expect.stringContaining(reason)],
  });
});

test("a route's options apply", async () => {
  const settings = route("r", { topic: "#", formatter: "influx", time_unit: "s", "scale.t": "0.1", exclude: "x" });
  expect(await pointsOf("any", "air,room=lab t=215,x=1 5", settings)).toEqual([
    "root.mqtt.air.lab.t DOUBLE 21.5 @5000",
  ]);
});
