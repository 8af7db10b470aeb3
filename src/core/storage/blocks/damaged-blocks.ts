import { BoundedMap } from "../../util/bounded-map.ts";
import { errorText } from "../../util/errors.ts";
import type { StorageContext } from "../options.ts";
import type { Damage } from "./scan.ts";

const MAX_FILES = 16;
const MAX_FILE_BYTES = 512 * 1024;
const MAX_REMEMBERED = 1024;

/** Reports damage once, and keeps a copy of a few pieces in `damaged/` for inspection. */
export class DamagedBlocks {
  count = 0;
  readonly #context: StorageContext;
  readonly #seen = new BoundedMap<string, true>(MAX_REMEMBERED);

  constructor(context: StorageContext) {
    this.#context = context;
  }

  /** Never throws. `outcome` tells the operator what was lost. */
  async keep(path: string, damage: Damage, outcome: string): Promise<void> {
    const name = `${path.split("/").slice(-2).reverse().join("-")}-${damage.offset}`;
    if (this.#seen.has(name)) return;
    this.#seen.set(name, true);
    this.count++;
    const copy = await this.#copy(path, damage, name).then(
      (target) => `They are set aside in ${target}`,
      (error: unknown) => `They could not be set aside: ${errorText(error)}`,
    );
    const text = `${damage.end - damage.offset} bytes at ${damage.offset} of ${path} are damaged. ${outcome} ${copy}`;
    this.#context.log.repeated("error", "damage", text);
  }

  /** Reports messages that are missing although no damaged bytes were found. */
  noteMissing(text: string): void {
    if (this.#seen.has(text)) return;
    this.#seen.set(text, true);
    this.count++;
    this.#context.log.repeated("error", "damage", text);
  }

  async #copy(path: string, { offset, end }: Damage, name: string): Promise<string> {
    const { disk } = this.#context.runtime;
    const directory = `${this.#context.settings.gateway_data_dir}/damaged`;
    await disk.makeDirectory(directory);
    const others = (await disk.list(directory)).filter((entry) => entry.name !== name);
    for (const old of others.slice(0, 1 - MAX_FILES)) await disk.remove(`${directory}/${old.name}`);
    const file = await disk.open(path, "read");
    const bytes = await file.read(offset, Math.min(end - offset, MAX_FILE_BYTES)).finally(() => file.close());
    const target = await disk.open(`${directory}/${name}`, "create");
    await target.write(0, bytes).finally(() => target.close());
    return `${directory}/${name}`;
  }
}
