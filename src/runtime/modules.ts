import type { Worker } from "node:worker_threads";
import type { Modules, ModuleThread } from "../core/ports.ts";

/** Bundling moves modules, so the build says where it put the worker. */
declare const BUILD_WORKER: string | undefined;
const WORKER = typeof BUILD_WORKER === "string" ? BUILD_WORKER : "./module-worker.ts";

/** Answers come in the order of the calls. */
class WorkerThread implements ModuleThread {
  readonly #worker: Promise<Worker>;
  readonly #waiting: PromiseWithResolvers<unknown>[] = [];
  #failure: Error | undefined;

  constructor(path: string) {
    this.#worker = this.#start(path);
  }

  async call(request: unknown): Promise<unknown> {
    const worker = await this.#worker;
    if (this.#failure) throw this.#failure;
    worker.postMessage(request);
    const answer = Promise.withResolvers<unknown>();
    this.#waiting.push(answer);
    return answer.promise;
  }

  terminate(): void {
    this.#fail(new Error("its thread was ended"));
  }

  async #start(path: string): Promise<Worker> {
    const { Worker } = await import("node:worker_threads");
    return new Worker(new URL(WORKER, import.meta.url), { workerData: path })
      .on("message", (answer) => this.#waiting.shift()?.resolve(answer))
      .on("error", (error) => this.#fail(error instanceof Error ? error : new Error(String(error))))
      .on("exit", (code) => this.#fail(new Error(`it exited with code ${code}`)));
  }

  #fail(cause: Error): void {
    if (this.#failure) return;
    this.#failure = cause;
    for (const answer of this.#waiting.splice(0)) answer.reject(cause);
    void this.#worker.then((worker) => worker.terminate());
  }
}

export const modules: Modules = { spawn: (path) => new WorkerThread(path) };
