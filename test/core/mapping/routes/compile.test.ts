import { expect, test } from "bun:test";
import { SettingsError } from "../../../../src/core/util/errors.ts";
import { route, testMapper } from "../../../support/mapping.ts";

function problemsOf(settings) {
  try {
    testMapper(settings);
    return [];
  } catch (error) {
    expect(error).toBeInstanceOf(SettingsError);
    return error.problems;
  }
}

test.each([
  [{ devise: "x" }, "devise is not a route option; did you mean device?"],
  [{ "typ.total": "INT64" }, "typ.total is not a route option; did you mean type.total?"],
  [{ formatter: "atuo" }, 'formatter is "atuo", but there is no such formatter; did you mean auto?'],
  [{ topic: "a/#/b" }, "topic must be an MQTT filter"],
  [{ topic: "plug-{id}" }, "topic must be an MQTT filter"],
  [{ topic: "{id}/{id}" }, "topic has a capture {id}, but that name is taken"],
  [{ device: "{name}" }, "device uses {name}, which the route's topic does not capture"],
  [{ device: "x.{id" }, "device has a brace without its partner"],
  [{ device: "root..x" }, "device cannot be used: a name is empty"],
  [{ device: "root.`__system`.{id}" }, "device cannot be used"],
  [{ time_zone: "Europe/Berln" }, "time_zone must be a time zone"],
  [{ time_unit: "sec" }, "time_unit must be s or ms or us or ns"],
  [{ "type.n": "LONG" }, "type.n must be BOOLEAN or INT32"],
  [{ aligned: "yes" }, "aligned must be true or false"],
  [{ table: "t" }, "database is missing"],
  [{ database: "d", table: "t", device: "x" }, "device is for the tree model"],
  [{ database: "d", table: "t", "tag.a": "1", "tag.A": "2" }, "tag.A repeats a column"],
  [{ formatter: "none", device: "x" }, "device has no effect with the none formatter"],
  [{ formatter: "line", aligned: true }, "aligned has no effect with the line formatter"],
  [{ formatter: "senml", time_field: "t" }, "time_field has no effect with the senml formatter"],
  [{ formatter: "senml", device: "{payload.id}" }, "device uses {payload.id}, but only the json and auto"],
])("refuses %j, saying where", (options, fault) => {
  const problems = problemsOf(route("r", { topic: "s/{id}", ...options }));
  expect(problems).toEqual([expect.stringContaining(`test: gateway_route.r.${fault}`)]);
});

test("refuses a route that an earlier one hides, but not one that it only overlaps", () => {
  const wide = route("wide", { topic: "tele/#" });
  expect(problemsOf({ ...wide, ...route("plug", { topic: "tele/{id}/SENSOR" }) })).toEqual([
    expect.stringContaining("gateway_route.plug.topic is hidden by the earlier route wide"),
  ]);
  expect(problemsOf({ ...wide, ...route("plug", { topic: "+/{id}/SENSOR" }) })).toEqual([]);
});

test("shows the faults of all routes and of the default formatter at once", () => {
  const settings = {
    mqtt_payload_formatter: "Tank",
    ...route("a", { device: "x" }),
    ...route("b", { topic: "#", aligned: "?" }),
  };
  expect(problemsOf(settings)).toEqual([
    expect.stringMatching(/mqtt_payload_formatter is "Tank".*ext\/mqtt/),
    expect.stringContaining("a.topic is missing"),
    expect.stringContaining("b.aligned must be"),
  ]);
});
