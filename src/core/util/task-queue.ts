/** Runs tasks one after another, whether or not the one before failed. */
export class TaskQueue {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#last.then(task);
    // Not `result` itself, which would keep its value in memory.
    this.#last = result.then(ignore, ignore);
    return result;
  }
}

function ignore(): void {}
