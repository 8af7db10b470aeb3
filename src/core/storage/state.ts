import type { Cancel, Clock, KeyedStore, StoreChange, StoredValue } from "../ports.ts";
import { errorText } from "../util/errors.ts";
import type { Logger } from "../util/log/logger.ts";
import { TaskQueue } from "../util/task-queue.ts";

/** Long enough to keep writes to the SD card rare, and short enough that little is repeated after a crash. */
const LAZY_SAVE_MS = 2000;

/** "before-ack" delays the next acknowledgements until the change is on disk. "lazy" is saved within seconds. */
export type Urgency = "before-ack" | "lazy";

/** One owner's keys. Reads see changes at once. */
export interface StateSpace {
  get(key: string): StoredValue | undefined;
  entries(): [key: string, value: StoredValue][];
  put(key: string, value: StoredValue, urgency?: Urgency): void;
  delete(key: string, urgency?: Urgency): void;
}

/** Small keyed state, gathered in memory and saved in groups, so that a change costs no I/O. */
export class State {
  readonly #store: KeyedStore;
  readonly #clock: Clock;
  readonly #log: Logger;
  readonly #unsaved = new Map<string, Map<string, StoreChange>>();
  readonly #saves = new TaskQueue();
  #urgentChanges = 0;
  #urgentSaved = 0;
  #cancelLazySave: Cancel | undefined;
  #closed = false;

  constructor(store: KeyedStore, clock: Clock, log: Logger) {
    this.#store = store;
    this.#clock = clock;
    this.#log = log;
  }

  /** Whether a "before-ack" change is not on disk yet. */
  get mustSaveBeforeAck(): boolean {
    return this.#urgentSaved < this.#urgentChanges;
  }

  space(space: string): StateSpace {
    const unsaved = this.#unsaved.get(space) ?? new Map<string, StoreChange>();
    this.#unsaved.set(space, unsaved);
    const change = (key: string, value: StoredValue | undefined, urgency: Urgency = "lazy"): void => {
      unsaved.set(key, { space, key, value });
      if (urgency === "before-ack") this.#urgentChanges++;
      this.#saveLater();
    };
    return {
      get: (key) => (unsaved.has(key) ? unsaved.get(key)?.value : this.#store.get(space, key)),
      entries: () => {
        const entries = this.#store.entries(space).filter(([key]) => !unsaved.has(key));
        for (const { key, value } of unsaved.values()) if (value !== undefined) entries.push([key, value]);
        return entries;
      },
      put: change,
      delete: (key, urgency) => change(key, undefined, urgency),
    };
  }

  /** Resolves when every change so far is on disk. After a failure the changes are kept for the next try. */
  save(): Promise<void> {
    return this.#saves.run(() => this.#saveNow());
  }

  async close(): Promise<void> {
    await this.save().catch((error: unknown) => this.#report(error));
    this.#closed = true;
    this.#cancelLazySave?.();
    this.#store.close();
  }

  async #saveNow(): Promise<void> {
    const changes = [...this.#unsaved.values()].flatMap((space) => [...space.values()]);
    if (changes.length === 0 || this.#closed) return;
    const urgentChanges = this.#urgentChanges;
    this.#store.commit(changes);
    await this.#store.sync();
    this.#urgentSaved = urgentChanges;
    for (const change of changes) {
      const space = this.#unsaved.get(change.space);
      if (space?.get(change.key) === change) space.delete(change.key);
    }
  }

  #saveLater(): void {
    if (this.#closed) return;
    this.#cancelLazySave ??= this.#clock.after(LAZY_SAVE_MS, () => {
      this.#cancelLazySave = undefined;
      this.save().catch((error: unknown) => {
        this.#report(error);
        this.#saveLater();
      });
    });
  }

  #report(error: unknown): void {
    this.#log.repeated("error", "state", `Cannot save sessions and progress: ${errorText(error)}`);
  }
}
