import type { Message } from "../../../model/message.ts";
import { BoundedMap } from "../../../util/bounded-map.ts";

const STRIKES = 3;

function sender({ source }: Message): string {
  return `${source.clientId}\0${source.topic}`;
}

/**
 * Senders whose messages hang a plug-in again and again. Each hang holds up all forwarding,
 * so these get a tenth of the time until one of their messages returns.
 */
export class Suspects {
  readonly #strikes = new BoundedMap<string, number>(1000);

  strike(message: Message): void {
    const key = sender(message);
    this.#strikes.set(key, (this.#strikes.get(key) ?? 0) + 1);
  }

  has(message: Message): boolean {
    return (this.#strikes.get(sender(message)) ?? 0) >= STRIKES;
  }

  clear(returned: readonly Message[]): void {
    if (this.#strikes.size === 0) return;
    for (const message of returned) this.#strikes.delete(sender(message));
  }
}
