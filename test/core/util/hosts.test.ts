import { expect, test } from "bun:test";
import { isLoopback, reachableHost } from "../../../src/core/util/hosts.ts";

test("only a whole loopback address or localhost counts as this machine alone", () => {
  const own = ["127.0.0.1", "127.8.0.2", "::1", "LocalHost"];
  const others = ["0.0.0.0", "::", "::10", "10.127.0.1", "127.plant.example", "localhost.example"];
  expect([...own, ...others].filter(isLoopback)).toEqual(own);
});

test("a server that listens everywhere is reached over loopback", () => {
  expect(["0.0.0.0", "::", "10.0.0.5"].map(reachableHost)).toEqual(["127.0.0.1", "127.0.0.1", "10.0.0.5"]);
});
