import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Service } from "../shared/processes.ts";
import { type Properties, propertiesText, tempFolder } from "../shared/project.ts";
import { java } from "./java.ts";

const ROLES = {
  ConfigNode: { main: "org.apache.iotdb.confignode.service.ConfigNode", ready: /has successfully (re)?started/ },
  DataNode: { main: "org.apache.iotdb.db.service.DataNode", ready: /enjoy yourself/ },
} as const;

const OPENED_PACKAGES = ["java.util.concurrent", "java.lang", "java.util", "java.nio", "java.io", "java.net"];
const HOME_PROPERTIES = ["IOTDB_HOME", "IOTDB_DATA_HOME", "CONFIGNODE_HOME", "CONFIGNODE_DATA_HOME", "TSFILE_HOME"];
const CONF_PROPERTIES = ["IOTDB_CONF", "CONFIGNODE_CONF", "TSFILE_CONF"];

/** One IoTDB process. Its folder and ports stay the same across restarts. */
export class IotdbNode {
  readonly home: string;
  readonly #role: keyof typeof ROLES;
  readonly #command: readonly string[];
  #service: Service | undefined;

  constructor(role: keyof typeof ROLES, classPath: string, flags: readonly string[], properties: Properties) {
    this.#role = role;
    this.home = tempFolder(role);
    const conf = join(this.home, "conf");
    mkdirSync(conf);
    // Up to 1.3.2, IoTDB reads the last three in place of the first.
    for (const name of ["system", "common", "confignode", "datanode"]) {
      writeFileSync(join(conf, `iotdb-${name}.properties`), propertiesText(properties));
    }
    this.#command = [
      ...java(classPath),
      ...flags,
      ...OPENED_PACKAGES.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
      ...HOME_PROPERTIES.map((name) => `-D${name}=${this.home}`),
      ...CONF_PROPERTIES.map((name) => `-D${name}=${conf}`),
      // Native libraries are unpacked here, and a killed JVM leaves them behind.
      `-Djava.io.tmpdir=${this.home}`,
      "-Diotdb-foreground=yes",
      ROLES[role].main,
      "-s",
    ];
  }

  get pid(): number | undefined {
    return this.#service?.pid;
  }

  /** Does nothing if the node is running. After a restart, queries can fail or fall short for some seconds more. */
  async start(): Promise<void> {
    if (this.#service?.alive) return;
    const service = new Service(`IoTDB ${this.#role}`, this.#command, { cwd: this.home });
    this.#service = service;
    await service.until(() => ROLES[this.#role].ready.test(service.output), { timeout: 240_000, what: "its start" });
  }

  /** SIGKILL: a crash. */
  async kill(): Promise<void> {
    await this.#service?.kill();
  }
}
