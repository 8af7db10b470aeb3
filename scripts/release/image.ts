/** Writes a container image without a container engine. packaging/container/Containerfile describes the same image. */
import { createHash } from "node:crypto";
import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { VERSION } from "../../src/version.ts";
import { mustRun } from "../shared/processes.ts";
import { ROOT, tempFolder } from "../shared/project.ts";
import { type DebianSource, unpackDebian } from "./debian.ts";
import type { PackageOptions } from "./targets.ts";

const USER_ID = 10_883;
const DATA = "var/lib/mqtt-iotdb";
const OCI = "application/vnd.oci.image";
const SECOND_IN_NS = 1e9;

const CONTAINER_CONFIG = {
  User: `${USER_ID}:${USER_ID}`,
  Env: [
    "PATH=/usr/bin",
    `MQTT_IOTDB_GATEWAY_DATA_DIR=/${DATA}`,
    "MQTT_IOTDB_GATEWAY_PLUGIN_DIR=/etc/mqtt-iotdb/plugins",
    // A published port cannot reach the container's loopback address.
    "MQTT_IOTDB_MQTT_HOST=0.0.0.0",
    "MQTT_IOTDB_GATEWAY_HTTP_HOST=0.0.0.0",
  ],
  Entrypoint: ["/usr/bin/mqtt-iotdb"],
  ExposedPorts: { "1883/tcp": {}, "9883/tcp": {} },
  Volumes: { [`/${DATA}`]: {} },
  Healthcheck: {
    Test: ["CMD", "/usr/bin/mqtt-iotdb", "health"],
    Interval: 30 * SECOND_IN_NS,
    Timeout: 15 * SECOND_IN_NS,
  },
  Labels: { "org.opencontainers.image.version": VERSION, "org.opencontainers.image.licenses": "Apache-2.0" },
};

function sha256(bytes: Uint8Array | string): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** The image's files: Debian's C library, the binary, the licences and a user. There is no shell. */
async function fillRoot(
  { debianArch, program, licences }: PackageOptions,
  sources: readonly DebianSource[],
): Promise<string> {
  const root = await unpackDebian(sources, debianArch, ["libc6"]);
  // The tables for other character sets are most of the C library's size, and nothing loads them.
  for (const folder of new Bun.Glob("usr/lib/*/gconv").scanSync({ cwd: root, absolute: true, onlyFiles: false }))
    rmSync(folder, { recursive: true });
  const docs = join(root, "usr/share/doc/mqtt-iotdb");
  for (const folder of [docs, join(root, "etc/mqtt-iotdb/plugins"), join(root, "var/lib")])
    mkdirSync(folder, { recursive: true });
  copyFileSync(program, join(root, "usr/bin/mqtt-iotdb"));
  copyFileSync(join(ROOT, "LICENSE"), join(docs, "LICENSE"));
  writeFileSync(join(docs, "THIRD-PARTY-LICENSES.txt"), licences);
  writeFileSync(join(root, "etc/passwd"), `mqtt-iotdb:x:${USER_ID}:${USER_ID}::/${DATA}:/sbin/nologin\n`);
  writeFileSync(join(root, "etc/group"), `mqtt-iotdb:x:${USER_ID}:\n`);
  return root;
}

/** Returns the path of an archive that is both an OCI layout and what `docker load` expects. */
export async function buildImage(options: PackageOptions, sources: readonly DebianSource[]): Promise<string> {
  const { debianArch, outdir, date, quick } = options;
  const tar = (...args: string[]): Promise<string> =>
    mustRun(["tar", "--sort=name", "--numeric-owner", `--mtime=${date.toISOString()}`, ...args]);
  const ownedBy = (id: number): string[] => [`--owner=${id}`, `--group=${id}`];

  const root = await fillRoot(options, sources);
  const layerFile = join(tempFolder("layer"), "layer.tar");
  await tar(...ownedBy(0), "--mode=u=rwX,go=rX", "-cf", layerFile, "-C", root, ".");
  // A new volume takes the owner of the folder that it is mounted on.
  mkdirSync(join(root, DATA));
  await tar(...ownedBy(USER_ID), "--mode=0700", "-rf", layerFile, "-C", root, `./${DATA}`);
  const layer = readFileSync(layerFile);

  const layout = tempFolder("image");
  mkdirSync(join(layout, "blobs/sha256"), { recursive: true });
  const addBlob = (kind: string, content: Uint8Array | object) => {
    const bytes = content instanceof Uint8Array ? content : Buffer.from(JSON.stringify(content));
    const hash = sha256(bytes);
    writeFileSync(join(layout, "blobs/sha256", hash), bytes);
    return { mediaType: `${OCI}.${kind}`, digest: `sha256:${hash}`, size: bytes.length };
  };
  const platform = { architecture: debianArch, os: "linux" };
  const layers = [addBlob("layer.v1.tar+gzip", gzipSync(layer, { level: quick ? 1 : 9 }))];
  const rootfs = { type: "layers", diff_ids: [`sha256:${sha256(layer)}`] };
  const history = [{ created: date, created_by: "npm run release" }];
  const config = addBlob("config.v1+json", { created: date, ...platform, config: CONTAINER_CONFIG, rootfs, history });
  const manifest = addBlob("manifest.v1+json", {
    schemaVersion: 2,
    mediaType: `${OCI}.manifest.v1+json`,
    config,
    layers,
  });

  // With a host in its name, Docker and Podman load the image under the same name, and never try to download it.
  const name = `localhost/mqtt-iotdb:${VERSION}`;
  const annotations = { "org.opencontainers.image.ref.name": name, "io.containerd.image.name": name };
  const pathOf = ({ digest }: { digest: string }): string => `blobs/${digest.replace(":", "/")}`;
  const indexes = {
    "oci-layout": { imageLayoutVersion: "1.0.0" },
    "index.json": { schemaVersion: 2, manifests: [{ ...manifest, platform, annotations }] },
    "manifest.json": [{ Config: pathOf(config), RepoTags: [name], Layers: layers.map(pathOf) }],
  };
  for (const [file, content] of Object.entries(indexes)) writeFileSync(join(layout, file), JSON.stringify(content));

  const image = join(outdir, `mqtt-iotdb_${VERSION}_${debianArch}.image.tar`);
  await tar(...ownedBy(0), "--mode=u=rwX,go=rX", "-cf", image, "-C", layout, "blobs", ...Object.keys(indexes));
  for (const path of [root, layerFile, layout]) rmSync(path, { recursive: true });
  return image;
}
