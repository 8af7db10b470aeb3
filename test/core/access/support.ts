import { openAccess } from "../../../src/core/access/access.ts";
import { OutageError } from "../../../src/core/iotdb/contract.ts";
import { State } from "../../../src/core/storage/state.ts";
import { bunRuntime } from "../../../src/runtime/bun.ts";
import { recordingLog } from "../../support/log.ts";
import { manualClock } from "../../support/manual-clock.ts";
import { testSettings } from "../../support/settings.ts";

const real = bunRuntime();
export const bytes = (text) => new TextEncoder().encode(text);

/** A password file's line, in the form that is quick to make. */
export function account(username, password, salt = "twelve bytes") {
  const digest = new Bun.CryptoHasher("sha512").update(password + salt).digest("base64");
  return `${username}:$6$${btoa(salt)}$${digest}\n`;
}

/** IoTDB's accounts behind a link that is "up", "down" or "silent". */
class Accounts {
  users = new Map();
  link = "up";
  questions = 0;
  mayListUsers = true;
  #unanswered = [];

  add(username, password, paths = ["root.**"], tables = []) {
    this.users.set(username, { password, rights: { paths, tables } });
  }

  async checkLogin(username, password) {
    await this.#reach();
    const user = this.users.get(username);
    if (user?.isLocked) return "locked";
    return user?.password === password ? user.rights : undefined;
  }

  async rightsOf(username) {
    await this.#reach();
    return this.mayListUsers ? (this.users.get(username)?.rights ?? "gone") : "unknown";
  }

  timeOut() {
    for (const fail of this.#unanswered.splice(0)) fail(new OutageError("timeout", "silent"));
  }

  async #reach() {
    this.questions++;
    if (this.link === "down") throw new OutageError("unreachable", "down");
    if (this.link === "silent") await new Promise((_, fail) => this.#unanswered.push(fail));
  }
}

/** Access on files, a store and a clock in memory. Slow hashes are counted, and made quick. */
export class Site {
  iotdb = new Accounts();
  log = recordingLog();
  stored = new Map();
  clock = manualClock();
  writes = 0;
  hashes = 0;
  changes = 0;

  /** `files` are contents by setting. */
  static open(files = {}, settings = {}) {
    return Object.assign(new Site(), { files, settings }).start();
  }

  async start() {
    this.access?.close();
    const { clock } = this;
    const pbkdf2 = (password, salt) => {
      this.hashes++;
      return new Promise(setImmediate).then(() => real.crypto.sha512(Buffer.concat([salt, password])));
    };
    const disk = { readFile: async (key) => Buffer.from(this.files[key]) };
    const runtime = { clock, disk, crypto: { ...real.crypto, pbkdf2 } };
    const state = new State(this.#store(), clock, this.log);
    const context = { runtime, settings: this.#settings(), log: this.log };
    this.access = await openAccess(context, { iotdb: this.iotdb, state });
    this.access.onChange(() => this.changes++);
    return this;
  }

  reload(files = {}, settings = {}) {
    Object.assign(this.files, files);
    Object.assign(this.settings, settings);
    return this.access.reload(this.#settings());
  }

  login(username, password, more = {}) {
    const credentials = { clientId: "c1", remoteAddress: "10.0.0.1", username, password: password && bytes(password) };
    return this.access.login({ ...credentials, ...more });
  }

  /** The realm, or the refusal. */
  async outcome(...login) {
    const result = await this.login(...login);
    return result.ok ? result.identity.realm : result.refusal;
  }

  async linkUp() {
    this.iotdb.link = "up";
    this.access.linkRestored();
    await this.pass(0);
  }

  pass(milliseconds) {
    return this.clock.pass(milliseconds);
  }

  #settings() {
    return testSettings({ ...Object.fromEntries(Object.keys(this.files).map((key) => [key, key])), ...this.settings });
  }

  #store() {
    const commit = (changes) => {
      this.writes++;
      for (const { key, value } of changes) value === undefined ? this.stored.delete(key) : this.stored.set(key, value);
    };
    return { entries: () => [...this.stored], commit, sync: async () => {} };
  }
}
