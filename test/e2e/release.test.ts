import { beforeAll, describe, expect, test } from "bun:test";
import { appendFileSync, chownSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import mqtt from "mqtt";
import { isListening } from "../../scripts/shared/ports.ts";
import { VERSION } from "../../src/version.ts";
import { startGateway } from "../support/gateway.ts";
import { expectStored, PLUGIN, storeRowThrough } from "../support/installed.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { muslCommand } from "../support/musl.ts";
import { notifySocket } from "../support/notify-socket.ts";
import {
  eventually,
  freePort,
  lacks,
  lacksIotdb,
  mustRun,
  ROOT,
  run,
  Service,
  tempFolder,
  uniqueName,
} from "../support/tools.ts";

const release = tempFolder("release");
const deb = (arch) => join(release, `mqtt-iotdb_${VERSION}_${arch}.deb`);
const image = (arch) => join(release, `mqtt-iotdb_${VERSION}_${arch}.image.tar`);
const nativeArch = process.arch === "x64" ? "amd64" : "arm64";
const nativeDeb = deb(nativeArch);
const isRoot = process.getuid() === 0;

/** An empty system in a folder, so that dpkg runs the package's scripts without touching this machine. */
function imageRoot() {
  const root = tempFolder("image");
  for (const folder of ["etc", "var/lib/dpkg"]) mkdirSync(join(root, folder), { recursive: true });
  for (const file of ["etc/passwd", "etc/group", "var/lib/dpkg/status"]) writeFileSync(join(root, file), "");
  const options = [`--root=${root}`, `--log=${root}/dpkg.log`, "--force-script-chrootless", "--force-depends"];
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  return { root, dpkg: (...args) => mustRun([...(isRoot ? [] : ["fakeroot"]), "dpkg", ...options, ...args], { env }) };
}

/** Unpacks an image with buildah, which needs no container engine and keeps its files in a temporary folder. */
async function createContainer(archive) {
  const buildah = ["buildah", "--storage-driver=vfs", `--root=${tempFolder()}`, `--runroot=${tempFolder()}`];
  const name = (await mustRun([...buildah, "from", "--quiet", `oci-archive:${archive}`])).trim();
  const [{ Config }] = JSON.parse(await mustRun(["tar", "-xOf", archive, "manifest.json"]));
  const { config } = JSON.parse(await mustRun(["tar", "-xOf", archive, Config]));
  // At random, buildah would mount an empty folder of its own over the volume that a test gives.
  await mustRun([...buildah, "config", ...Object.keys(config.Volumes).map((path) => `--volume=${path}-`), name]);
  return {
    config,
    root: (await mustRun([...buildah, "mount", name])).trim(),
    command: (options, program) => [...buildah, "run", "--isolation=chroot", ...options, name, "--", ...program],
  };
}

describe.skipIf(lacks("dpkg-deb"))("a release", () => {
  beforeAll(
    () => mustRun([process.execPath, "build.ts", "--release", "--quick", "--outdir", release], { cwd: ROOT }),
    600_000,
  );

  test("has binaries, a package and an image for each architecture, with checksums and licences", async () => {
    const checked = await mustRun(["sha256sum", "--check", "SHA256SUMS"], { cwd: release });
    expect(
      checked
        .trim()
        .split("\n")
        .map((line) => line.split(":")[0]),
    ).toEqual([
      "mqtt-iotdb-linux-arm64",
      `mqtt-iotdb_${VERSION}_arm64.deb`,
      `mqtt-iotdb_${VERSION}_arm64.image.tar`,
      "mqtt-iotdb-linux-arm64-musl",
      "mqtt-iotdb-linux-x64",
      `mqtt-iotdb_${VERSION}_amd64.deb`,
      `mqtt-iotdb_${VERSION}_amd64.image.tar`,
      "mqtt-iotdb-linux-x64-musl",
      "mqtt-iotdb-node.cjs",
      `mqtt-iotdb_${VERSION}_armhf.deb`,
      "LICENSE",
      "THIRD-PARTY-LICENSES.txt",
    ]);
    const licences = readFileSync(join(release, "THIRD-PARTY-LICENSES.txt"), "utf8");
    for (const part of ["JavaScriptCore", "\nmqtt-packet ", "\nzod ", "\nsucrase ", "Permission is hereby granted"])
      expect(licences).toContain(part);
    const version = await mustRun([join(release, `mqtt-iotdb-linux-${process.arch}`), "--version"]);
    expect(version).toMatch(new RegExp(`${VERSION}.*\\b([0-9a-f]{7,}|unknown)\\b.*Bun ${Bun.version}`, "s"));
  });

  test.skipIf(lacks("qemu-aarch64") || lacksIotdb())(
    "stores a row on a Raspberry Pi 3's processor",
    async () => {
      using systemd = notifySocket(`@${uniqueName()}`);
      const qemu = ["qemu-aarch64", "-cpu", "cortex-a53", "-L", "/usr/aarch64-linux-gnu"];
      await using gateway = await storeRowThrough([...qemu, join(release, "mqtt-iotdb-linux-arm64")], {
        NOTIFY_SOCKET: systemd.name,
      });
      await eventually(() => systemd.lines().includes("READY=1"));
      expect(await gateway.stop()).toBe(0);
    },
    300_000,
  );

  test.skipIf(process.arch !== "x64" || lacks("ld-musl-config", "gcc") || lacksIotdb())(
    "stores a row on musl",
    async () => {
      await using gateway = await storeRowThrough(await muslCommand(join(release, "mqtt-iotdb-linux-x64-musl")));
      expect(readFileSync(`/proc/${gateway.pid}/maps`, "utf8")).toContain("linux-musl/libc.so");
      expect(await gateway.stop()).toBe(0);
    },
  );

  test.skipIf(!isRoot || lacks("buildah") || lacksIotdb())(
    "has an image that stores a row, not as root, with its settings in the environment and its data on a volume",
    async () => {
      const [iotdb, prefix, port] = [await sharedIotdb(), uniquePath(), freePort()];
      const container = await createContainer(image(nativeArch));
      const { User, Entrypoint, Volumes, Healthcheck } = container.config;
      const [volume, plugins] = [tempFolder("volume"), tempFolder("plugins")];
      const user = Number.parseInt(User, 10);
      expect(user).toBeGreaterThan(0);
      expect(statSync(join(container.root, Object.keys(Volumes)[0])).uid).toBe(user);
      for (const folder of [volume, plugins]) chownSync(folder, user, user);
      writeFileSync(join(plugins, "byte.ts"), PLUGIN);
      const settings = {
        mqtt_host: "127.0.0.1",
        mqtt_port: port,
        gateway_http_host: "127.0.0.1",
        gateway_http_port: freePort(),
        gateway_iotdb_urls: iotdb.url,
        gateway_device_prefix: prefix,
        mqtt_payload_formatter: "Byte",
      };
      const options = [
        ...Object.entries(settings).map(([key, value]) => `--env=MQTT_IOTDB_${key.toUpperCase()}=${value}`),
        ...[`--volume=${volume}:${Object.keys(Volumes)[0]}`, `--volume=${plugins}:/etc/mqtt-iotdb/plugins:ro`],
      ];
      const healthCheck = async () => (await run(container.command(options, Healthcheck.Test.slice(1)))).code;

      expect(await healthCheck()).toBe(1);
      const gateway = new Service("The container", container.command(options, Entrypoint));
      await using _ = { [Symbol.asyncDispose]: () => gateway.stop() };
      await gateway.until(() => isListening(settings.gateway_http_port), { timeout: 60_000 });
      const client = await mqtt.connectAsync(`mqtt://127.0.0.1:${port}`, { username: "root", password: "root" });
      await client.publishAsync("t", Buffer.of(9), { qos: 1 });
      await client.endAsync();
      await expectStored(iotdb, prefix, 9);
      expect(await healthCheck()).toBe(0);
      expect(statSync(join(volume, "queue")).uid).toBe(user);
    },
    300_000,
  );

  test.skipIf(!isRoot || lacks("buildah", "qemu-aarch64"))(
    "has an image for arm64 with all its libraries",
    async () => {
      const { root } = await createContainer(image("arm64"));
      const qemu = ["qemu-aarch64", "-cpu", "cortex-a53", "-L", root];
      expect(await mustRun([...qemu, join(root, "usr/bin/mqtt-iotdb"), "--version"])).toContain(VERSION);
    },
  );

  test.skipIf(lacks("lintian")).each(["arm64", "amd64", "armhf"])(
    "has a package for %s that passes lintian",
    async (arch) => {
      const { code, stdout } = await run(["lintian", "--fail-on", "error,warning", deb(arch)]);
      expect({ code, stdout }).toEqual({ code: 0, stdout: "" });
    },
    300_000,
  );

  test.skipIf(lacks("systemd-analyze"))("has a unit that systemd accepts, and finds well confined", async () => {
    const root = tempFolder("unpacked");
    await mustRun(["dpkg-deb", "--extract", nativeDeb, root]);
    const unit = join(root, "lib/systemd/system/mqtt-iotdb.service");
    writeFileSync(unit, readFileSync(unit, "utf8").replace("ExecStart=", `ExecStart=${root}`));
    expect(await run(["systemd-analyze", "verify", "--man=no", unit])).toEqual({ code: 0, stdout: "", stderr: "" });
    await mustRun(["systemd-analyze", "security", "--offline=true", "--threshold=20", unit]);
  });

  test.skipIf(lacksIotdb() || (!isRoot && lacks("fakeroot")))(
    "keeps the backlog through upgrade, removal and purge",
    async () => {
      const { root, dpkg } = imageRoot();
      const [conf, data] = [join(root, "etc/mqtt-iotdb"), join(root, "var/lib/mqtt-iotdb")];
      const conffile = join(conf, "iotdb-datanode.properties");
      const enabled = join(root, "etc/systemd/system/multi-user.target.wants");
      await dpkg("--install", nativeDeb);
      expect(readFileSync(join(root, "etc/passwd"), "utf8")).toMatch(/^mqtt-iotdb:.*nologin$/m);
      expect([conf, data].map((path) => statSync(path).mode & 0o777)).toEqual([0o750, 0o700]);
      expect(await mustRun(["ls", enabled])).toBe("mqtt-iotdb.service\n");
      const command = [join(root, "usr/bin/mqtt-iotdb")];
      expect(await mustRun([...command, "check", "--conf", conf])).toContain("/var/lib/mqtt-iotdb");

      const prefix = uniquePath();
      const settings = { gateway_data_dir: data, gateway_device_prefix: prefix, mqtt_payload_formatter: "Byte" };
      await using gateway = await startGateway({ command, settings, files: { "ext/mqtt/byte.ts": PLUGIN } });
      await gateway.publish("t", Uint8Array.of(7));
      await gateway.stop();

      appendFileSync(conffile, "mqtt_host=0.0.0.0\n");
      await dpkg("--install", nativeDeb);
      await dpkg("--remove", "mqtt-iotdb");
      expect(existsSync(command[0])).toBe(false);
      expect(readFileSync(conffile, "utf8")).toEndWith("mqtt_host=0.0.0.0\n");
      expect(await dpkg("--purge", "mqtt-iotdb")).toContain("were kept");
      expect(existsSync(conffile)).toBe(false);

      await dpkg("--install", nativeDeb);
      const iotdb = await sharedIotdb();
      gateway.configure({ gateway_iotdb_urls: iotdb.url });
      await gateway.start();
      await expectStored(iotdb, prefix, 7);
    },
  );
});
