import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { chromium } from "playwright-core";
import { startLink } from "../../scripts/shared/link.ts";
import { row, startGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { lacks, lacksIotdb } from "../support/tools.ts";

const TIMEOUT = 120_000;

describe.skipIf(lacksIotdb() || lacks("chromium"))("the status page", () => {
  let browser = null;
  let iotdb = null;

  beforeAll(async () => {
    [browser, iotdb] = await Promise.all([chromium.launch({ executablePath: Bun.which("chromium") }), sharedIotdb()]);
  }, IOTDB_TIMEOUT);
  afterAll(() => browser?.close());

  /** `faults` gathers script errors, breaches of the content policy, and requests to anywhere else. */
  async function open(url, options) {
    const page = await browser.newPage(options);
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
    page.on("request", (request) => new URL(request.url()).host !== new URL(url).host && faults.push(request.url()));
    await page.goto(url);
    const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor({ timeout: 60_000 });
    const explain = async (topic, payload) => {
      await page.getByLabel("Topic", { exact: true }).fill(topic);
      await page.getByLabel("Payload", { exact: true }).fill(payload);
      await page.getByRole("button", { name: "Explain" }).click();
    };
    return { page, faults, shows, explain, [Symbol.asyncDispose]: () => page.close() };
  }

  test(
    "follows the data as it flows, during an outage and while the backlog drains",
    async () => {
      using link = await startLink(iotdb.url);
      await using gateway = await startGateway({ iotdb: link });
      await using tab = await open(gateway.httpUrl);
      const { page, shows } = tab;
      const device = uniquePath("page");
      const client = await gateway.connect({ clientId: "pump7" });

      await client.publishAsync("in", row(device, 1, { rpm: 1480 }), { qos: 1 });
      await shows("h1", "Your data is reaching IoTDB.");
      await shows("#connected tr", "pump7");

      link.cut();
      const times = Array.from({ length: 1000 }, (_, index) => index + 2);
      await Promise.all(times.map((time) => client.publishAsync("in", row(device, time, { rpm: time }), { qos: 1 })));
      await shows("h1", "IoTDB cannot be reached.");
      await shows("#details", /1,000 messages are safe on disk.*arrived ([5-9]|\d\d) seconds ago/);
      await shows("#hold", /\d|year/);
      const chart = page.locator("#chart .u-over");
      await chart.hover({ position: { x: (await chart.boundingBox()).width - 2, y: 9 } });
      await shows("#chart .u-series", /Backlog\s*1,000/);

      await link.restore();
      link.throttle(2000);
      await shows("h1", "The backlog is being sent.");
      await link.restore();
      await shows("#drain", "Up to date");
      await shows("#accounting", "1,001 messages received: 1,001 forwarded, 0 queued");
      expect(tab.faults).toEqual([]);

      await gateway.stop();
      await shows("h1", "The gateway does not answer.");
    },
    TIMEOUT,
  );

  test.each([
    ["a desktop, by mouse", { width: 1280, height: 800 }, false],
    ["a phone, by tapping", { width: 375, height: 667 }, false],
    ["a desktop, by keyboard", { width: 1280, height: 800 }, true],
    ["a phone, by keyboard", { width: 375, height: 667 }, true],
  ])(
    "answers an installer's questions on %s",
    async (_, viewport, byKeyboard) => {
      const plant = uniquePath("plant");
      const settings = {
        mqtt_payload_formatter: "auto",
        gateway_device_prefix: plant,
        "gateway_route.boiler.topic": "hall/boiler",
        "gateway_route.boiler.expect_every": "1s",
      };
      using link = await startLink(iotdb.url);
      await using gateway = await startGateway({ iotdb: link, settings });
      const client = await gateway.connect({ clientId: "pump-31" });
      const send = (topic, payload) => client.publishAsync(topic, JSON.stringify(payload), { qos: 1 });
      await send("hall/boiler", { celsius: 82 });
      await Promise.all(Array.from({ length: 30 }, (_, n) => send(`hall/pump${n}`, { rpm: n, bar: 4, on: true })));
      await send("yard/pump31", { rpm: 1480 });
      await gateway.drained();
      for (const rpm of ["fault", "stop", "off"]) await send("hall/pump7", { rpm });
      await send("hall/plc", {
        values: [
          { id: "Oven", v: 181.5 },
          { id: "Belt", v: 0.8 },
        ],
      });
      await expect(gateway.connect({ clientId: "pump-32", password: "wrong" })).rejects.toThrow();

      await using tab = await open(gateway.httpUrl, { viewport, permissions: ["clipboard-read"] });
      const { page, shows } = tab;
      /** By keyboard, an element must be within reach of the Tab key. */
      const reach = async (target) => {
        await target.waitFor();
        if (!byKeyboard) return target.focus();
        const place = (element) =>
          element === document.activeElement ? 0 : document.activeElement.compareDocumentPosition(element);
        for (let presses = 0; presses < 60; presses++) {
          const where = await target.evaluate(place);
          if (where === 0) return;
          await page.keyboard.press(where & 2 ? "Shift+Tab" : "Tab");
        }
        throw new Error(`Tab does not reach ${target}`);
      };
      const press = (target) => (byKeyboard ? reach(target).then(() => page.keyboard.press("Enter")) : target.click());
      const concern = (hasText) => page.locator("#concerns a", { hasText });
      const find = async (words, name) => {
        if (await page.locator("#topic-back").isVisible()) await press(page.locator("#topic-back"));
        await reach(page.getByRole("searchbox"));
        await page.getByRole("searchbox").fill(words);
        await page.waitForFunction(() => document.querySelectorAll("#tree [role=treeitem]").length === 1);
        if (byKeyboard) for (const key of ["ArrowDown", "Enter"]) await page.keyboard.press(key);
        else await page.getByRole("treeitem", { name }).click();
        await shows("#topic-name", name);
      };
      const clipboard = () => page.evaluate(() => navigator.clipboard.readText());

      // What is wrong is on the first screen.
      for (const title of ["1 silent topic", "4 rejects", "1 refused login"]) await concern(title).waitFor();
      const { y, height } = await page.locator("#concerns").boundingBox();
      expect(y + height).toBeLessThan(viewport.height);

      // Which device went silent, and when?
      await press(concern("1 silent topic"));
      await shows("#topic-name", "hall/boiler");
      await shows("#topic-concerns", "Silent");
      await shows("#topic-facts", /Last seen.* at \d\d:\d\d:\d\d/);

      // Is my new device arriving, what did it send, and which series did it become?
      await find(`${plant}.yard.pump31.rpm`, "yard/pump31");
      await shows("#topic-facts", "pump-31, as root");
      await shows("#topic-payload", '{"rpm":1480}');
      await shows("#topic-points tr", new RegExp(`${plant}.yard.pump31.rpm\\s*DOUBLE\\s*1480`));
      await press(concern("1 refused login"));
      await shows("#refused tr", /pump-32\s*root at 127.0.0.1.*password is wrong/);

      // Why this reject, and how do I fix it?
      await press(concern("4 rejects"));
      await page.locator("#reject-list li").nth(3).waitFor();
      const reject = (hasText) => page.locator("#reject-list li", { hasText });
      expect(await reject('{"rpm":"fault"}').innerText()).toMatch(/is DOUBLE and cannot hold "fault".*no_reading/s);
      await press(reject('{"rpm":"fault"}').getByRole("button", { name: "Copy the command" }));
      expect(await clipboard()).toBe("mqtt-iotdb suggest --topic hall/pump7 --option no_reading=fault --apply");
      await press(reject("hall/plc").getByRole("button", { name: "Copy the command" }));
      expect(await clipboard()).toBe("mqtt-iotdb suggest --topic hall/plc --apply");
      await press(reject("hall/plc").getByRole("button", { name: "Build a route" }));
      await shows("#builder-points tr", /\.Oven.*181\.5/);
      const route = page.getByLabel("Route", { exact: true });
      expect(await route.inputValue()).not.toContain("181.5");
      const [, name] = /^gateway_route\.([^.]+)\.topic=/m.exec(await route.inputValue());
      await reach(route);
      await page.keyboard.press("Control+End");
      await page.keyboard.insertText(`\ngateway_route.${name}.scale.Oven=10`);
      await shows("#builder-points tr", /\.Oven.*1815/);
      await press(page.getByRole("button", { name: "Copy the route" }));
      expect(await clipboard()).toMatch(/rows_from=values.*scale.Oven=10$/s);

      // What is the reading now, with the uplink down?
      link.cut();
      await send("yard/pump31", { rpm: 1533 });
      await find("pump31", "yard/pump31");
      await shows("h1", "IoTDB cannot be reached.");
      await shows("#topic-points tr", /1533/);
      await page.locator('#plot[data-points="2"] canvas').waitFor();
      expect((await gateway.snapshot()).rejects.count).toBe(4);
      expect(tab.faults).toEqual([]);
    },
    TIMEOUT,
  );

  test(
    "shows a notice with its remedy, and a reject's command removes that reject",
    async () => {
      const plant = uniquePath("fix");
      const route = { "gateway_route.all.topic": "#", "gateway_route.all.no_reading": "-999" };
      const settings = { mqtt_payload_formatter: "auto", gateway_device_prefix: plant, ...route };
      await iotdb.sql(`CREATE TIMESERIES ${plant}.meter.kwh DOUBLE`);
      await using gateway = await startGateway({ iotdb, settings });
      for (const kwh of ["9007199254740993", '"fault"', "1"]) await gateway.publish("meter", `{"kwh":${kwh}}`);
      await using tab = await open(gateway.httpUrl);
      const { page, shows } = tab;
      await page.locator("#concerns a", { hasText: "1 topic with notices" }).click();
      await shows("#topic-concerns", /9007199254740993 is stored as 9007199254740992.*INT64/);

      const command = await page.locator("#reject-list [data-part=command]").textContent();
      expect(command).toContain("no_reading=-999,fault");
      expect(await gateway.cli(command.split(" ").slice(1))).toMatchObject({ code: 0 });
      await shows("#rejects .empty", "None.");
      expect((await gateway.drained()).rejects.count).toBe(0);
      expect(tab.faults).toEqual([]);
    },
    TIMEOUT,
  );

  test("offers to apply a route only for a reject that the route would store", async () => {
    const settings = { mqtt_payload_formatter: "auto", gateway_device_prefix: uniquePath("remedy") };
    await using gateway = await startGateway({ iotdb, settings });
    await gateway.publish("tags", '{"values":[{"id":"Oven","v":1.5},{"id":"Belt","v":2}]}');
    await gateway.publish("frame", Buffer.from("ff00fe0180c3", "hex"));
    await gateway.publish("cut", '{"rpm":');
    await gateway.drained();
    const { rejects } = await (await fetch(`${gateway.httpUrl}/api/rejects`)).json();
    expect(rejects.map(({ command }) => command)).toEqual([
      `mqtt-iotdb rejects drop ${rejects[0].id}`,
      "mqtt-iotdb suggest --topic frame",
      "mqtt-iotdb suggest --topic tags --apply",
    ]);
    for (const { command } of rejects) await gateway.cli(command.split(" ").slice(1));
    await gateway.drained();
    expect(await gateway.json(["rejects", "list"])).toMatchObject([{ topic: "frame" }]);
  });

  test(
    "shows a few rows of thousands of topics, and the arrow keys walk the tree",
    async () => {
      await using gateway = await startGateway({ settings: { mqtt_payload_formatter: "none" } });
      const client = await gateway.connect();
      for (let n = 0; n < 3000; n++) client.publish(`site/line${n % 12}/m${n}`, Buffer.of(0xff, n % 256));
      await client.publishAsync("site/last", "1", { qos: 1 });
      await using tab = await open(gateway.httpUrl);
      const { page, shows } = tab;
      await shows("#tree", "line11/");
      expect(await page.getByRole("treeitem").count()).toBe(14);

      for (const key of ["/", "ArrowDown"]) await page.keyboard.press(key);
      await shows("#tree :focus", "site/");
      for (const key of ["End", "ArrowUp", "ArrowRight"]) await page.keyboard.press(key);
      await shows("#tree", "150 more topics");
      for (const key of ["ArrowRight", "ArrowDown", "Enter"]) await page.keyboard.press(key);
      await shows("#topic-name", "site/line10/m22");
      await shows("#topic-payload", "ff 16");
      for (const key of ["ArrowLeft", "ArrowLeft"]) await page.keyboard.press(key);
      await page.locator('#tree :focus[aria-expanded="false"]', { hasText: "line10/" }).waitFor();
      expect(tab.faults).toEqual([]);
    },
    TIMEOUT,
  );

  test(
    "shows markup and very long names as text, within a phone's screen, and writes nothing itself",
    async () => {
      const settings = { mqtt_payload_formatter: "auto", gateway_device_prefix: uniquePath("markup") };
      await using gateway = await startGateway({ iotdb, settings });
      const markup = '<img src=x onerror="alert(1)">';
      const client = await gateway.connect({ clientId: markup + "w".repeat(300) });
      await client.publishAsync(markup, JSON.stringify({ note: markup }), { qos: 1 });
      await client.publishAsync(markup, '{"values":[{"id":"Oven","v":1.5},{"id":"Belt","v":2}]}', { qos: 1 });
      await client.publishAsync(markup, `{"cut":${markup}`, { qos: 1 });
      await using tab = await open(gateway.httpUrl, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
      const { page, shows } = tab;

      await tab.explain(markup, JSON.stringify({ tried: markup }));
      await page.getByRole("treeitem").first().click();
      const places = ["#concerns", "#topic-name", "#topic-payload", "#connected", "#reject-list", "#builder-points"];
      for (const place of places) await shows(place, markup);
      await shows("#reject-list pre", `--topic '${markup}'`);
      await shows("#builder-summary", "1 point would be stored.");
      expect(await page.locator("img").count()).toBe(0);
      const overflowing = () =>
        [...document.querySelectorAll("html, .rows, #tree, pre")].filter((box) => box.scrollWidth > box.clientWidth)
          .length;
      expect(await page.evaluate(overflowing)).toBe(0);
      expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe("rgb(15, 20, 27)");
      expect((await gateway.status()).messages.received).toBe(3);
      expect(tab.faults).toEqual([]);
    },
    TIMEOUT,
  );

  test(
    "works under Deno, and behind a login",
    async () => {
      await using gateway = await startGateway({ runtime: "deno", settings: { gateway_http_password: "pw" } });
      await using tab = await open(gateway.httpUrl.replace("//", "//root:pw@"));
      await tab.shows("h1", "IoTDB cannot be reached.");
      await tab.explain("farm/p1", "21.5");
      await tab.shows("#builder-summary", "It would be rejected.");
      expect(await tab.page.locator("#chart canvas").count()).toBe(1);
      expect(tab.faults).toEqual([]);
    },
    TIMEOUT,
  );
});
