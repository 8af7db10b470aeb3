type CleanupStep = () => void | Promise<void>;

/** Undoes a start-up in reverse order, whether it finished or failed half-way. */
export class Cleanup {
  readonly #steps: CleanupStep[] = [];

  add(step: CleanupStep): void {
    this.#steps.push(step);
  }

  /** Runs each step once, even if an earlier one throws. */
  async run(): Promise<void> {
    const step = this.#steps.pop();
    if (!step) return;
    try {
      await step();
    } finally {
      await this.run();
    }
  }

  /** Starts something that registers its steps here, and undoes them if it throws. */
  static async guard<T>(start: (cleanup: Cleanup) => Promise<T>): Promise<T> {
    const cleanup = new Cleanup();
    try {
      return await start(cleanup);
    } catch (error) {
      await cleanup.run();
      throw error;
    }
  }
}
