import type { Disk } from "../ports.ts";
import { Cleanup } from "../util/cleanup.ts";
import { errorCode, errorText, OperatorError } from "../util/errors.ts";
import { MAGIC } from "./blocks/block.ts";
import type { StorageContext } from "./options.ts";
import { State } from "./state.ts";

/**
 * A folder of format 1 is marked as format 2 before anything else is written, because its reader would overlook the
 * postponed messages. Its files need no change, and forward/older-version finishes the work that it had begun.
 */
const FORMAT = 2;
const FORMAT_LINE = /^mqtt-iotdb data folder, format (\d+)\s*$/;

export class FolderInUseError extends OperatorError {
  override name = "FolderInUseError";
}

export interface DataFolder {
  readonly state: State;
  close(): Promise<void>;
}

/** Checks the format, takes the lock, makes what is missing, and opens the keyed state. */
export function openDataFolder({ runtime, settings, log }: StorageContext): Promise<DataFolder> {
  const { disk, clock } = runtime;
  const directory = settings.gateway_data_dir;
  return Cleanup.guard(async (cleanup) => {
    const format = await readFormat(disk, directory);
    if (typeof format === "number" && format > FORMAT) {
      throw new OperatorError(
        `${directory} has format ${format}, and this version reads only up to ${FORMAT}. It was left untouched. ` +
          "Run the newer version that wrote it, or set gateway_data_dir to another folder.",
      );
    }
    await disk.makeDirectory(directory);
    const unlock = await disk.lock(`${directory}/lock`);
    if (!unlock) {
      throw new FolderInUseError(
        `${directory} is in use by another mqtt-iotdb. Stop that one, or set gateway_data_dir to another folder.`,
      );
    }
    cleanup.add(unlock);

    await disk.makeDirectory(`${directory}/queue`);
    await disk.makeDirectory(`${directory}/rejects`);
    await disk.syncDirectory(directory);
    if (format !== FORMAT) await markFormat(disk, directory);
    if (format === "damaged") log.warn(`${directory}/format was damaged, and has been written again`);
    if (typeof format === "number" && format < FORMAT) {
      log.info(`${directory} was upgraded from format ${format} to ${FORMAT}, which older versions cannot open`);
    }

    const store = await disk.openStore(`${directory}/state.db`);
    if (store.damage) {
      log.error(
        `${directory}/state.db is damaged (${store.damage}), and was set aside as state.db.damaged. ` +
          "All that the queue holds is sent again. Sessions, retained messages and cached logins start afresh.",
      );
    }
    const state = new State(store, clock, log);
    cleanup.add(() => state.close());
    return { state, close: () => cleanup.run() };
  });
}

/** Turns a disk error into a message with a remedy for the operator. */
export function folderError(error: unknown, directory: string): unknown {
  const code = errorCode(error);
  if (code === undefined) return error;
  const remedy = code === "ENOSPC" ? "Free some space" : "Check the folder's owner and the disk";
  return new OperatorError(
    `Cannot use the data folder ${directory}: ${errorText(error)}. ${remedy}, or set gateway_data_dir to another folder.`,
  );
}

async function readFormat(disk: Disk, directory: string): Promise<number | "missing" | "damaged"> {
  try {
    const [, digits] = FORMAT_LINE.exec(new TextDecoder().decode(await disk.readFile(`${directory}/format`))) ?? [];
    return digits === undefined ? "damaged" : Number(digits);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return "missing";
    if (await hasOurQueue(disk, directory).catch(() => false)) return "damaged";
    throw error;
  }
}

/** Each block starts with the same four bytes, so the queue shows whose folder this is. */
async function hasOurQueue(disk: Disk, directory: string): Promise<boolean> {
  const names = (await disk.list(`${directory}/queue`)).map(({ name }) => name).filter((name) => name.endsWith(".seg"));
  const newest = names.sort().at(-1);
  if (newest === undefined) return (await disk.list(directory)).some(({ name }) => name === "state.db");
  const file = await disk.open(`${directory}/queue/${newest}`, "read");
  return MAGIC.equals(await file.read(0, MAGIC.length).finally(() => file.close()));
}

async function markFormat(disk: Disk, directory: string): Promise<void> {
  // The folder and its parents may be new, and a power cut would take them with all that is in them.
  for (let end = directory.lastIndexOf("/"); end >= 0; end = end > 0 ? directory.lastIndexOf("/", end - 1) : -1) {
    await disk.syncDirectory(directory.slice(0, end) || "/").catch(unlessForbidden);
  }
  // A new file takes the place of the old one, which may lie on a bad part of the card.
  const file = await disk.open(`${directory}/format.new`, "create");
  try {
    await file.write(0, new TextEncoder().encode(`mqtt-iotdb data folder, format ${FORMAT}\n`));
    await file.sync();
  } finally {
    await file.close();
  }
  await disk.rename(`${directory}/format.new`, `${directory}/format`);
  await disk.syncDirectory(directory);
}

/** We did not make a parent folder that is read-only or that we may not open, so it needs no sync. */
function unlessForbidden(error: unknown): void {
  if (!["EACCES", "EPERM", "EINVAL", "EROFS"].includes(errorCode(error) ?? "")) throw error;
}
