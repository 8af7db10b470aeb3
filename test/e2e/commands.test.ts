import { describe, expect, test } from "bun:test";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { createAuthority } from "../../scripts/shared/certificates.ts";
import { binaryPath, row, startGateway, TestGateway } from "../support/gateway.ts";
import { IOTDB_TIMEOUT, sharedIotdb } from "../support/iotdb.ts";
import { freePort, lacks, lacksIotdb, mustRun, run, tempFolder, uniqueName } from "../support/tools.ts";

const cli = (...args) => run([binaryPath(), ...args], { env: { IOTDB_HOME: tempFolder("home") } });

describe("the command line", () => {
  test.each([
    [["--cnof", "x"], "Did you mean --conf?"],
    [["stauts"], "Did you mean status?"],
    [["my.properties"], "Did you mean --conf my.properties?"],
    [["status", "extra"], '"extra" is not expected'],
    [["status", "--conf"], "--conf needs a value"],
    [["check", "--set", "mqtt_port"], "--set needs key=value"],
    [["rejects"], "list, show, replay, drop"],
    [["rejects", "drop", "--all", "--tpoic", "a"], "Did you mean --topic?"],
    [["rejects", "drop", "--topic", "a", "--topic", "b"], "only once"],
    [["explain"], "--topic"],
  ])("%j is a usage error", async (args, advice) => {
    expect(await cli(...args)).toMatchObject({ code: 64, stdout: "", stderr: expect.stringContaining(advice) });
  });

  test("every command has help with an example, and a place in the manual", async () => {
    const { stdout } = await cli("--help");
    const manual = readFileSync(join(import.meta.dir, "../../docs/commands.md"), "utf8");
    const [, names] = /^USAGE .* (\S+)$/m.exec(stdout);
    for (const name of names.split("|")) {
      expect((await cli(name, "-h")).stdout).toMatch(new RegExp(`EXAMPLES\n\n.*mqtt-iotdb ${name}`));
      expect(manual).toContain(`\`${name}`);
    }
  });

  test("bad settings exit 78 with file, line and remedy", async () => {
    const gateway = new TestGateway({ settings: { enable_mqtt_service: "false" } });
    const stderr = `${gateway.conf}:1: the MQTT service is off. Change it to: enable_mqtt_service=true\n`;
    expect(await gateway.cli([])).toMatchObject({ code: 78, stderr });
    expect(await gateway.cli(["check"])).toMatchObject({ code: 78, stderr });
  });
});

test("init writes a file that check accepts, keeps a password private, and replaces a file only with --force", async () => {
  const conf = join(tempFolder("init"), "conf");
  const file = join(conf, "iotdb-datanode.properties");
  expect((await cli("init", "--conf", conf, "--set", "mqtt_port=0")).code).toBe(78);
  expect((await cli("init", "--conf", conf)).code).toBe(0);
  expect(await cli("init", "--conf", conf)).toMatchObject({ code: 1, stderr: expect.stringContaining("--force") });
  await cli("init", "--conf", conf, "--force", "--set", "mqtt_port=1999", "--set=gateway_iotdb_password=hunter2");
  expect(statSync(file).mode & 0o777).toBe(0o600);

  const { code, stdout } = await cli("--conf", conf, "check", "--json", "--set", "gateway_queue_max_size=2GiB");
  expect(code).toBe(0);
  expect(JSON.parse(stdout).settings).toMatchObject({
    mqtt_port: { value: "1999", from: expect.stringContaining(`${file}:`) },
    mqtt_host: { value: "127.0.0.1", from: "default" },
    gateway_queue_max_size: { value: "2GiB", from: "--set" },
  });
  expect(stdout + (await cli("check", "--conf", conf)).stdout).not.toContain("hunter2");
});

test("init leaves a password readable to the service, in a setgid folder", async () => {
  const conf = tempFolder();
  await mustRun(["chmod", "2750", conf]);
  await cli("init", "--conf", conf, "--set", "gateway_iotdb_password=hunter2");
  expect(statSync(join(conf, "iotdb-datanode.properties")).mode & 0o777).toBe(0o640);
});

test("status works with the gateway running or stopped", async () => {
  await using gateway = await startGateway();
  await gateway.publish("in", row("root.a.b", 1, { n: 1 }));
  await gateway.logged("Forwarding is paused");
  expect((await gateway.cli(["status"])).stdout).toMatch(/No, IoTDB cannot be reached.*Backlog +1 message,/s);
  await gateway.stop();
  expect((await gateway.cli(["status"])).stdout).toMatch(/No, the gateway is not running.*Backlog +1 message,/s);
});

describe("check", () => {
  test("reports on routes, plug-ins, account files and certificates at once", async () => {
    const settings = { "gateway_route.a.topic": "a/#/b", gateway_acl_file: "missing", gateway_tls_port: 8883 };
    const gateway = new TestGateway({ settings, files: { "ext/mqtt/broken.ts": "export default {" } });
    const { ok, problems, findings } = await gateway.json(["check"]);
    expect(ok).toBe(false);
    expect(problems).toEqual(
      ["gateway_route.a.topic", "gateway_acl_file", "gateway_tls_cert"].map((key) => expect.stringContaining(key)),
    );
    expect(findings).toContainEqual({ level: "failed", text: expect.stringContaining("broken.ts was not loaded") });
  });

  test.skipIf(lacks("openssl"))(
    "reports a certificate that expires soon, and a key of another certificate",
    async () => {
      const authority = await createAuthority();
      const { cert, key } = await authority.issue("gateway");
      const gateway = new TestGateway({
        settings: { gateway_tls_port: 8883, gateway_tls_cert: cert, gateway_tls_key: key },
      });
      expect(await gateway.cli(["check"])).toMatchObject({
        code: 0,
        stdout: expect.stringContaining("Renew it soon."),
      });
      gateway.configure({ gateway_tls_key: authority.key });
      expect(await gateway.cli(["check"])).toMatchObject({
        code: 78,
        stderr: expect.stringContaining("does not belong"),
      });
    },
  );

  test.skipIf(lacksIotdb())(
    "--connect tells the causes apart, each with its remedy",
    async () => {
      const iotdb = await sharedIotdb();
      const user = uniqueName("idle");
      await iotdb.sql(`CREATE USER ${user} 'Secret_123456'`);
      using portOwner = Bun.listen({ hostname: "127.0.0.1", port: freePort(), socket: { data() {} } });
      const cases = [
        [{ gateway_iotdb_urls: `127.0.0.1:${freePort()}` }, /connection refused.*gateway_iotdb_urls/],
        [{ gateway_iotdb_username: user, gateway_iotdb_password: "wrong" }, /gateway_iotdb_password/],
        [{ gateway_iotdb_username: user, gateway_iotdb_password: "Secret_123456" }, /GRANT/],
        [
          { dn_rpc_thrift_compression_enable: true, gateway_iotdb_timeout: "3s" },
          /Set dn_rpc_thrift_compression_enable=false/,
        ],
        [{ enable_thrift_ssl: true, gateway_iotdb_timeout: "3s" }, /Set enable_thrift_ssl=false/],
        [{ mqtt_port: portOwner.port }, /already in use.*change mqtt_port/],
        [{ gateway_data_dir: `${import.meta.path}/data` }, /is a file.*change gateway_data_dir/],
      ];
      await Promise.all(
        cases.map(async ([settings, expected]) => {
          const { code, stdout } = await new TestGateway({ iotdb, settings }).cli(["check", "--connect", "--json"]);
          const failures = JSON.parse(stdout).findings.filter(({ level }) => level === "failed");
          expect([code, ...failures.map(({ text, remedy }) => `${text} ${remedy}`)]).toEqual([
            1,
            expect.stringMatching(expected),
          ]);
        }),
      );
      await using running = await startGateway({ iotdb });
      expect(await running.cli(["check", "--connect"])).toMatchObject({
        code: 0,
        stdout: expect.stringContaining("All is ready."),
      });
      await iotdb.sql(`DROP USER ${user}`);
    },
    IOTDB_TIMEOUT,
  );
});
