import { afterEach } from "bun:test";
import { createIotdb } from "../../../src/core/iotdb/iotdb.ts";
import { newOrigin } from "../../../src/core/model/message.ts";
import { tableShape, treeShape } from "../../../src/core/model/shapes.ts";
import { bunRuntime } from "../../../src/runtime/bun.ts";
import { rangeOf } from "../../support/bytes.ts";
import { FakeIotdb } from "../../support/fake-iotdb.ts";
import { recordingLog } from "../../support/log.ts";
import { testSettings } from "../../support/settings.ts";

const runtime = bunRuntime();
export const T = 1_760_000_000_000;

let seq = 0;

export function message(fields = {}) {
  const { clientId = "pump7", ...rest } = fields;
  const origin = newOrigin("farm/p1", { clientId, username: "root", realm: "gateway" });
  return { seq: ++seq, origin, payload: rangeOf(""), qos: 1, receivedAt: Date.now(), ...rest };
}

/** A row of a device, with its values by name. */
export function row(device, time, values, { aligned, types, ...fields } = {}) {
  const shape = treeShape({ device, names: Object.keys(values), aligned, types });
  return { message: message(fields), shape, time, values: Object.values(values) };
}

export function tableRow(database, table, time, { tags = {}, attributes = {}, fields, types = {} }) {
  const columns = Object.entries({ TAG: tags, ATTRIBUTE: attributes, FIELD: fields }).flatMap(([category, values]) =>
    Object.entries(values).map(([name, value]) => ({ name, value, category })),
  );
  const names = columns.map(({ name }) => name);
  const categories = columns.map(({ category }) => category);
  const shape = tableShape({ database, table, names, categories, types: names.map((name) => types[name]) });
  return { message: message(), shape, time, values: columns.map(({ value }) => value) };
}

export function contextFor(url, settings = {}, ports = {}) {
  return {
    runtime: { ...runtime, ...ports },
    settings: testSettings({ gateway_iotdb_urls: url, ...settings }),
    log: recordingLog(),
  };
}

export const reasons = ({ problems }) => problems.map(({ cause, reason }) => `${cause}: ${reason}`);

/** What a promise rejects with, as "kind: message". */
export const outageOf = (promise) =>
  promise.then(
    () => "no outage",
    (error) => `${error.kind}: ${error.message}`,
  );

/** For `describe.each`: results must be the same with compression off and on. */
export const COMPRESSION_OFF_AND_ON = [
  ["uncompressed", { gateway_uplink_compression: false }],
  ["compressed", { gateway_uplink_compression: true }],
];

/** Gives a test file ways to open writers and fakes that are closed after each test. */
export function useFixtures(defaults = {}) {
  const closers = [];
  afterEach(() => Promise.all(closers.splice(0).map((close) => close())));

  async function openWriter(url, settings, ports) {
    const context = contextFor(url, { ...defaults, ...settings }, ports);
    const writer = await (await createIotdb(context)).openWriter();
    closers.push(() => writer.close());
    return Object.assign(writer, { log: context.log });
  }

  async function listen(accept, tls) {
    const listener = await runtime.network.listen({ host: "127.0.0.1", port: 0, tls }, accept);
    closers.push(() => listener.close());
    return `127.0.0.1:${listener.port}`;
  }

  async function startFake(fields) {
    const fake = new FakeIotdb(fields);
    closers.push(() => fake.disconnect());
    return Object.assign(fake, { url: await listen(fake.accept) });
  }

  return { openWriter, listen, startFake };
}
