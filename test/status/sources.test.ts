import { expect, test } from "bun:test";
import { findConcerns } from "../../src/status/concerns.ts";
import { assessHealth } from "../../src/status/health.ts";
import { snapshot } from "./support.ts";

const problem = (kind) => ({ kind, text: "What.", remedy: "Do." });
const source = (fields) => ({ name: "plant", state: "connected", subscriptions: [], problems: [], ...fields });
const down = source({ state: "disconnected", problems: [problem("connection")] });

test.each([
  [[source()], "good", "Yes, your data is reaching IoTDB."],
  [[down], "bad", "No, the source plant is not connected."],
  [[down, down, source()], "warn", "Partly, 2 sources are not connected."],
  [
    [source({ subscriptions: [{ state: "refused" }] })],
    "warn",
    "Partly, the broker of the source plant refuses a subscription.",
  ],
  [
    [source({ problems: [problem("client_id")] })],
    "warn",
    "Partly, the source plant seems to share its client id with another client.",
  ],
])("sources decide the headline: %#", (sources, tone, answer) => {
  expect(assessHealth(snapshot({ sources, broker: { connections: 0 } }))).toMatchObject({ tone, answer });
});

test("each kind of problem of a source is one concern, the most serious first", () => {
  const problems = ["subscription", "subscription", "lost_session"].map(problem);
  expect(findConcerns(snapshot({ sources: [source({ problems })] }))).toMatchObject([
    { tone: "bad", title: "Source plant: the session was lost", detail: "What. Do." },
    { tone: "warn", title: "Source plant: a subscription is not as asked, and 1 more" },
  ]);
});
