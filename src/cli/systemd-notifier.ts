import process from "node:process";
import type { AppContext } from "../config/settings.ts";
import { errorText } from "../core/util/errors.ts";
import { notifySystemd } from "../runtime/systemd.ts";

/** Tells systemd how the service is doing. Outside systemd it does nothing. */
export class SystemdNotifier {
  readonly #context: AppContext;

  constructor(context: AppContext) {
    this.#context = context;
  }

  async ready(status: string): Promise<void> {
    await this.#notify(`READY=1\nSTATUS=${status}`);
  }

  /** The pings come from the event loop, so they stop if it hangs, and go on through any outage. */
  startWatchdogPings(): void {
    const limitMs = Number(process.env.WATCHDOG_USEC) / 1000;
    if (!(limitMs > 0)) return;
    void this.#notify("WATCHDOG=1");
    this.#context.runtime.clock.after(limitMs / 3, () => this.startWatchdogPings());
  }

  async reloading(): Promise<void> {
    await this.#notify(`RELOADING=1\nMONOTONIC_USEC=${Math.round(this.#context.runtime.clock.monotonic() * 1000)}`);
  }

  async stopping(): Promise<void> {
    await this.#notify("STOPPING=1");
  }

  async #notify(text: string): Promise<void> {
    try {
      await notifySystemd(text);
    } catch (error) {
      this.#context.log.repeated("warn", "systemd", `Cannot reach systemd: ${errorText(error)}`);
    }
  }
}
