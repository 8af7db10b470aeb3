import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { MAX_BODY_BYTES } from "../../../src/runtime/network/http.ts";
import { socketTimeouts } from "../../../src/runtime/network/sockets.ts";
import { certificates } from "./certificates.ts";
import { dial, foreignServer, foreignWebSocketServer, host, KINDS, LINKS, listen } from "./links.ts";
import { recorder, sleep, until } from "./support.ts";

function shorten({ defer }, name, milliseconds) {
  const usual = socketTimeouts[name];
  socketTimeouts[name] = milliseconds;
  defer(() => Object.assign(socketTimeouts, { [name]: usual }));
}

/** With TLS 1.3 a client learns of its refusal only after its own side of the handshake. */
async function assertRefused(dialling) {
  const peer = await dialling.catch(() => undefined);
  if (peer) await until("the client is dropped", () => peer.seen.closes === 1);
}

const forKinds = (names, cases) =>
  Object.fromEntries(
    names.flatMap((kind) =>
      Object.entries(cases).map(([name, check]) => [`${kind} ${name}`, (test) => check(test, KINDS[kind], kind)]),
    ),
  );

export const networkCases = {
  ...forKinds(Object.keys(KINDS), {
    async "reports a port in use"(test, kind) {
      const { listener } = await listen(test, kind);
      const tls = kind.secure ? certificates.server : undefined;
      const again = test.runtime.network.listen({ host, port: listener.port, tls }, recorder);
      await assert.rejects(again, { code: "EADDRINUSE" });
    },

    async "keeps connections when the listener closes"(test, kind, name) {
      const { listener, peer, seen } = await LINKS[name](test);
      await listener.close();
      await assert.rejects(dial(listener.port, kind));
      peer.write(Buffer.from("still here"));
      await until("it arrives", () => seen.text() === "still here");
    },

    async "can refuse a client as it is accepted"(test, kind) {
      const { listener, accepted } = await listen(test, kind, { onAccept: (transport) => transport.destroy() });
      await assertRefused(dial(listener.port, kind));
      await until("the close is reported", () => accepted[0]?.seen.closes === 1);
    },

    async "gives up on a peer that never reads the last bytes"(test, _kind, name) {
      shorten(test, "linger", 50);
      const { transport, peer, seen } = await LINKS[name](test);
      peer.pause();
      for (let count = 0; count < 128; count++) transport.write(new Uint8Array(128 * 1024));
      transport.end();
      await until("it closes", () => seen.closes === 1);
    },
  }),

  ...forKinds(["TLS", "WebSocket", "secure WebSocket"], {
    async "drops a client that stalls in the handshake"(test, kind) {
      shorten(test, "handshake", 50);
      const { listener, accepted } = await listen(test, kind);
      await assertRefused(dial(listener.port, KINDS.TCP));
      assert.equal(accepted.length, 0);
    },

    async "drops a client that speaks plain MQTT, and serves the next"(test, kind) {
      const { listener, accepted } = await listen(test, kind);
      const plainClient = await dial(listener.port, KINDS.TCP);
      plainClient.write(Buffer.from("100c00044d5154540402003c0000", "hex"));
      await until("it is dropped", () => plainClient.seen.closes === 1);
      await dial(listener.port, kind);
      await until("the next is accepted", () => accepted.length === 1);
    },
  }),

  ...forKinds(["TLS", "secure WebSocket"], {
    async "admits only clients that the authority signed, and names them"(test, kind) {
      const { ca, client, otherClient } = certificates;
      const { listener, accepted } = await listen(test, kind, { clientCa: ca });
      await assertRefused(dial(listener.port, kind));
      await assertRefused(dial(listener.port, kind, otherClient));
      await dial(listener.port, kind, client);
      await until("it is accepted", () => accepted.length > 0);
      assert.deepEqual(
        accepted.map(({ transport }) => transport.peerName),
        ["pump7"],
      );
    },

    async "connects with a client certificate"(test, kind) {
      const { ca, client, otherClient } = certificates;
      const { listener, accepted } = await listen(test, kind, { clientCa: ca });
      const options = { host, port: listener.port, timeout: 15_000, webSocket: kind.webSocket && { path: "/" } };
      const connect = (tls) => test.runtime.network.connect({ ...options, tls }, recorder());
      await assert.rejects(connect({ ca, ...client, key: otherClient.key }), { code: "ERR_TLS_MATERIAL" });
      const transport = await connect({ ca, ...client });
      test.defer(() => transport.destroy());
      await until("it is accepted", () => accepted[0]?.transport.peerName === "pump7");
    },

    async "replaces the certificate without dropping clients"(test, kind, name) {
      const { otherServer, otherCa } = certificates;
      const { listener, peer, seen } = await LINKS[name](test);
      await listener.replaceTls(otherServer);
      await dial(listener.port, kind, { ca: otherCa });
      await assert.rejects(dial(listener.port, kind));
      peer.write(Buffer.from("still here"));
      await until("it arrives", () => seen.text() === "still here");
    },

    async "replaces the clients' authority"(test, kind) {
      const { ca, otherCa, server, client, otherClient } = certificates;
      const { listener, accepted } = await listen(test, kind, { clientCa: ca });
      await listener.replaceTls({ ...server, clientCa: otherCa });
      await assertRefused(dial(listener.port, kind, client));
      await dial(listener.port, kind, otherClient);
      await until("it is accepted", () => accepted.length > 0);
      assert.deepEqual(
        accepted.map(({ transport }) => transport.peerName),
        ["stranger"],
      );
    },

    async "keeps the old certificate when the new one is unusable"(test, kind) {
      const { server, otherServer } = certificates;
      const { listener } = await listen(test, kind);
      await assert.rejects(listener.replaceTls({ ...server, cert: "" }), /certificate is not in PEM/);
      await assert.rejects(listener.replaceTls({ ...server, key: otherServer.key }), /does not belong/);
      await dial(listener.port, kind);
    },
  }),

  async "WebSocket agrees to the mqtt subprotocol, and closes on a text message"(test) {
    const { peer, seen } = await LINKS.WebSocket(test);
    assert.equal(peer.protocol, "mqtt");
    peer.write(Buffer.from("binary"));
    peer.write("text");
    await until("it closes", () => seen.closes === 1);
    assert.equal(seen.text(), "binary");
  },

  async "WebSocket passes on the start of a message, and does not wait for the rest"(test) {
    const { listener, accepted } = await listen(test, KINDS.WebSocket);
    const client = await dial(listener.port, KINDS.TCP);
    test.defer(client.destroy);
    client.write("GET / HTTP/1.1\r\nUpgrade: WebSocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: a2V5\r\n\r");
    await sleep(10);
    const headerOfOneMegabyte = Buffer.from("82ff000000000010000000000000", "hex");
    client.write(Buffer.concat([Buffer.from("\n"), headerOfOneMegabyte, Buffer.from("start")]));
    await until("it arrives", () => accepted[0]?.seen.text() === "start");
  },

  async "WebSocket drops a client whose request never ends"(test) {
    const { listener } = await listen(test, KINDS.WebSocket);
    const client = await dial(listener.port, KINDS.TCP);
    client.write(`GET /${"x".repeat(20_000)}`);
    await until("it is refused", () => client.seen.text().startsWith("HTTP/1.1 426"));
  },

  async "connect reports a server that refuses a WebSocket, or never answers"(test) {
    const handler = recorder();
    const connect = ({ port }, timeout) =>
      test.runtime.network.connect({ host, port, timeout, webSocket: { path: "/wrong" } }, handler);
    await assert.rejects(connect(await foreignWebSocketServer(test), 15_000), { code: "EPROTO", message: /400/ });
    await assert.rejects(connect(await foreignServer(test), 50), { code: "ETIMEDOUT" });
    await sleep(10);
    assert.equal(handler.closes, 0);
  },

  async "WebSocket tells a browser what the port is for"(test) {
    const { listener } = await listen(test, KINDS.WebSocket);
    const response = await fetch(`http://${host}:${listener.port}/`);
    assert.equal(response.status, 426);
    assert.match(await response.text(), /MQTT over WebSocket/);
  },

  async "connect reports a closed port"(test) {
    const { listener } = await listen(test, KINDS.TCP);
    await listener.close();
    const handler = recorder();
    const connecting = test.runtime.network.connect({ host, port: listener.port, timeout: 15_000 }, handler);
    await assert.rejects(connecting, { code: "ECONNREFUSED" });
    await sleep(10);
    assert.equal(handler.closes, 0);
  },

  async "connect verifies the server's authority and name"(test) {
    const { ca, server, otherServer, misnamed } = certificates;
    const connect = async (identity, tls) =>
      test.runtime.network.connect(
        { host, ...(await foreignServer(test, identity)), timeout: 15_000, tls },
        recorder(),
      );
    await assert.rejects(connect(otherServer, { ca }), { code: /VERIFY|ISSUER/ });
    await assert.rejects(connect(server, {}), { code: /VERIFY|ISSUER/ });
    await assert.rejects(connect(misnamed, { ca }), { code: "ERR_TLS_CERT_ALTNAME_INVALID" });
  },

  async "connect times out on a server that never answers the handshake"(test) {
    const { port } = await foreignServer(test);
    const connecting = test.runtime.network.connect({ host, port, timeout: 50, tls: {} }, recorder());
    await assert.rejects(connecting, { code: "ETIMEDOUT" });
  },

  async "an outgoing link is probed when idle"(test) {
    for (const secure of [false, true]) {
      const { port } = await foreignServer(test, secure && certificates.server);
      const tls = secure ? { ca: certificates.ca } : undefined;
      const transport = await test.runtime.network.connect({ host, port, timeout: 15_000, tls }, recorder());
      test.defer(() => transport.destroy());
      // In the kernel's table, timer 02 is the keep-alive timer, followed by the time left in 1/100 s.
      const row = new RegExp(`:${port.toString(16).padStart(4, "0")} 01 \\S+ 02:(\\w+)`, "i");
      const secondsLeft = () => Number.parseInt(row.exec(readFileSync("/proc/net/tcp", "utf8"))?.[1], 16) / 100;
      await until("the probe is due within a minute", () => secondsLeft() > 30 && secondsLeft() <= 60);
    }
  },

  async "HTTP answers, bounds the body and hides failures"({ runtime, defer }) {
    const respond = async (request) => {
      if (request.method === "DELETE") throw new Error("a secret");
      return new Response(`${request.method} ${new URL(request.url).pathname} ${await request.text()}`);
    };
    const server = await runtime.network.serveHttp({ host, port: 0 }, respond);
    defer(() => server.close());
    const send = (options) => fetch(`http://${host}:${server.port}/try`, options);
    assert.equal(await (await send({ method: "POST", body: "hello" })).text(), "POST /try hello");
    const failed = await send({ method: "DELETE" });
    assert.equal(failed.status, 500);
    assert.doesNotMatch(await failed.text(), /secret/);

    const size = MAX_BODY_BYTES + 1;
    const chunked = `Transfer-Encoding: chunked\r\n\r\n${size.toString(16)}\r\n${"x".repeat(size)}\r\n`;
    for (const rest of [`Content-Length: ${size}\r\n\r\n`, chunked]) {
      const client = await dial(server.port, KINDS.TCP);
      client.write(`POST / HTTP/1.1\r\nHost: ${host}\r\n${rest}`);
      await until("it is refused", () => client.seen.text().startsWith("HTTP/1.1 413"));
      client.destroy();
    }
    await assert.rejects(runtime.network.serveHttp({ host, port: server.port }, respond), { code: "EADDRINUSE" });
  },
};
