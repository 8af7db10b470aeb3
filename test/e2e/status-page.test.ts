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
      await page.getByLabel("Topic").fill(topic);
      await page.getByLabel("Payload").fill(payload);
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
      await shows("#series tr", new RegExp(`${device}.rpm\\s*1480`));
      await shows("#clients tr", "pump7");

      link.cut();
      const times = Array.from({ length: 1000 }, (_, index) => index + 2);
      await Promise.all(times.map((time) => client.publishAsync("in", row(device, time, { rpm: time }), { qos: 1 })));
      await shows("h1", "IoTDB cannot be reached.");
      await shows("#details", /1,000 messages are safe on disk.*arrived ([5-9]|\d\d) seconds ago/);
      await shows("#hold", /\d|year/);
      await page
        .locator("#chart .u-over")
        .hover({ position: { x: (await page.locator(".u-over").boundingBox()).width - 2, y: 9 } });
      await shows("#chart .u-series", /Backlog\s*1,000/);

      await link.restore();
      link.throttle(2000);
      await shows("h1", "The backlog is being sent.");
      await link.restore();
      await shows("#drain", "Up to date");
      await shows("#accounting", "1,001 messages received: 1,001 forwarded, 0 queued");
      expect(tab.faults).toEqual([]);

      await gateway.stop();
      await shows("h1", "Unknown, the gateway does not answer.");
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
      await client.publishAsync(markup, `{"cut":${markup}`, { qos: 1 });
      await using tab = await open(gateway.httpUrl, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
      const { page, shows } = tab;

      await tab.explain(markup, JSON.stringify({ tried: markup }));
      for (const place of ["#series", "#clients", "#rejects", "#trial-points"]) await shows(place, markup);
      await shows("#trial-summary", "1 point would be stored.");
      expect(await page.locator("img").count()).toBe(0);
      const overflowing = () =>
        [...document.querySelectorAll("html, .rows")].filter((box) => box.scrollWidth > box.clientWidth).length;
      expect(await page.evaluate(overflowing)).toBe(0);
      expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe("rgb(15, 20, 27)");
      expect((await gateway.status()).messages.received).toBe(2);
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
      await tab.shows("#trial-summary", "It would be rejected.");
      expect(await tab.page.locator("#chart canvas").count()).toBe(1);
      expect(tab.faults).toEqual([]);
    },
    TIMEOUT,
  );
});
