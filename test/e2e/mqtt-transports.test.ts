import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { createAuthority } from "../../scripts/shared/certificates.ts";
import { startGateway, TestGateway } from "../support/gateway.ts";
import { eventually, freePort, lacks, mustRun } from "../support/tools.ts";

const pem = (path) => readFileSync(path, "utf8");

async function secureSettings() {
  const authority = await createAuthority();
  const { cert, key } = await authority.issue("gateway");
  const ports = { gateway_tls_port: freePort(), gateway_ws_port: freePort(), gateway_wss_port: freePort() };
  return {
    authority,
    ca: pem(authority.cert),
    settings: { ...ports, gateway_tls_cert: cert, gateway_tls_key: key },
    urls: {
      tls: `mqtts://localhost:${ports.gateway_tls_port}`,
      ws: `ws://127.0.0.1:${ports.gateway_ws_port}/mqtt`,
      wss: `wss://localhost:${ports.gateway_wss_port}/mqtt`,
    },
  };
}

describe.skipIf(lacks("openssl")).each(["binary", "deno"])("%s", (runtime) => {
  test("carries a burst of large messages both ways over TLS, WebSocket and secure WebSocket", async () => {
    const { ca, settings, urls } = await secureSettings();
    await using gateway = await startGateway({ runtime, settings });
    // More than the queue takes between syncs, so the transport is paused and resumed.
    const burst = Array.from({ length: 20 }, (_, index) => String(index).padEnd(200_000, "."));

    for (const [name, url] of Object.entries(urls)) {
      const client = await gateway.connect({ url, ca });
      await client.subscribeAsync(name, { qos: 1 });
      await Promise.all(burst.map((text) => client.publishAsync(name, text, { qos: 1 })));
      await eventually(() => client.received.length === burst.length);
      expect(client.received.every(({ text }, index) => text === burst[index])).toBe(true);
    }
    expect((await gateway.status()).messages.queued).toBe(60);
  });

  test("with a client CA, accepts only certificates that it signed", async () => {
    const { authority, ca, settings, urls } = await secureSettings();
    await using gateway = await startGateway({
      runtime,
      settings: { ...settings, gateway_tls_client_ca: authority.cert },
    });
    const [known, untrusted] = [await authority.issue("pump7"), await (await createAuthority("Other")).issue("pump7")];
    const withCertificate = ({ cert, key }) => ({ cert: pem(cert), key: pem(key) });

    for (const url of [urls.tls, urls.wss]) {
      await expect(gateway.connect({ url, ca })).rejects.toThrow();
      await expect(gateway.connect({ url, ca, ...withCertificate(untrusted) })).rejects.toThrow();
      expect((await gateway.connect({ url, ca, ...withCertificate(known) })).connected).toBe(true);
    }
  });

  test("takes a renewed certificate on SIGHUP, keeps the old one if the new one is invalid, and disconnects no client", async () => {
    const [{ ca, settings, urls }, renewed] = [await secureSettings(), await secureSettings()];
    await using gateway = await startGateway({ runtime, settings });
    const client = await gateway.connect({ url: urls.tls, ca });

    gateway.configure({ gateway_tls_cert: renewed.settings.gateway_tls_cert });
    gateway.signal("SIGHUP");
    await gateway.logged("the private key does not belong to the certificate");
    await gateway.connect({ url: urls.tls, ca });

    gateway.configure({ gateway_tls_key: renewed.settings.gateway_tls_key });
    gateway.signal("SIGHUP");
    await gateway.logged("Reloaded");
    for (const url of [urls.tls, urls.wss]) await gateway.connect({ url, ca: renewed.ca });
    await client.publishAsync("t", "still here", { qos: 1 });
    expect(client.connected).toBe(true);
  });
});

test.skipIf(lacks("openssl", "mosquitto_pub"))(
  "mosquitto_pub logs in by a certificate, with PEM files from Notepad",
  async () => {
    const { authority, settings } = await secureSettings();
    const { cert, key } = await authority.issue("pump7");
    const fromNotepad = (path) => Buffer.from(`\ufeff${pem(path).replaceAll("\n", " \r\n")}`, "utf16le");
    await using gateway = await startGateway({
      files: { "conf/cert.pem": fromNotepad(settings.gateway_tls_cert), "conf/ca.pem": fromNotepad(authority.cert) },
      settings: {
        ...settings,
        gateway_tls_cert: "cert.pem",
        gateway_tls_client_ca: "ca.pem",
        gateway_tls_name_as_user: true,
      },
    });

    const options = `-h 127.0.0.1 -p ${settings.gateway_tls_port} -t t -q 1 -m hello`.split(" ");
    await mustRun(["mosquitto_pub", ...options, "--cafile", authority.cert, "--cert", cert, "--key", key]);

    expect((await gateway.status()).messages.queued).toBe(1);
  },
);

test.each([
  [{}, "A TLS port needs gateway_tls_cert"],
  [{ gateway_tls_cert: "missing.pem", gateway_tls_key: "junk.pem" }, "gateway_tls_cert: cannot read"],
  [{ gateway_tls_cert: "junk.pem", gateway_tls_key: "junk.pem" }, "the certificate is not in PEM form"],
])("unusable TLS settings exit 78: %j", async (settings, problem) => {
  const files = { "conf/junk.pem": "junk" };
  const gateway = new TestGateway({ files, settings: { gateway_tls_port: freePort(), ...settings } });
  const { code, stdout, stderr } = await gateway.cli([]);
  expect([code, stdout + stderr]).toEqual([78, expect.stringContaining(problem)]);
});
