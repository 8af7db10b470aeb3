import { expect, test } from "bun:test";
import { TopicCache } from "../../../src/core/mqtt/routing/topic-cache.ts";

const [ANN, BOB] = ["ann", "bob"].map((name) => ({ clientId: name, username: name, realm: "local" }));

function openCache(mayPublish) {
  const cache = new TopicCache({ settings: { gateway_max_topic_levels: 8 }, access: { mayPublish } });
  const find = (identity, topic) => {
    const bytes = Buffer.concat([Buffer.from("--"), Buffer.from(topic), Buffer.from("--")]);
    return cache.find(identity, bytes, 2, bytes.length - 2);
  };
  return { cache, find };
}

test.each(["plant/a", "温度/é"])("clients that take turns on %p each keep their own origin and rights", (topic) => {
  let allowed = "ann";
  const { cache, find } = openCache(({ username }) => username === allowed);
  const takeTurns = () => [ANN, BOB, ANN, BOB, ANN].map((identity) => find(identity, topic));
  const origins = takeTurns();
  expect(origins.map((origin) => `${origin.topic} ${origin.clientId} ${origin.forbidden}`)).toEqual(
    ["ann false", "bob true", "ann false", "bob true", "ann false"].map((rest) => `${topic} ${rest}`),
  );
  expect(new Set([...origins.slice(1), ...takeTurns()]).size).toBe(2);
  allowed = "bob";
  cache.clear();
  expect(takeTurns().map(({ forbidden }) => forbidden)).toEqual([true, false, true, false, true]);
});

test("a topic in Latin-1 is refused, even after the same text has come as UTF-8", () => {
  const { find } = openCache(() => true);
  expect(find(ANN, "é").topic).toBe("é");
  expect(() => find(ANN, Buffer.from("é", "latin1"))).toThrow("not UTF-8");
});
