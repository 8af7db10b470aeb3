import { flag, key, kind, type ValuesOf } from "./option-kinds.ts";

const flagOrAuto = kind("auto, true or false", (text) => (/^auto$/i.test(text) ? "auto" : flag.safeParse(text).data));

export const memoryKeys = {
  gateway_low_memory: key(
    flagOrAuto,
    "auto",
    "With true, the gateway uses less memory, and more CPU under load. auto means true if the machine or container has 1 GiB or less.",
  ),
};

/** Loading the settings replaces "auto" with what suits the machine. */
export type MemoryOptions = ValuesOf<typeof memoryKeys>;

/** The size of a buffer or a batch, which is smaller with `gateway_low_memory`. */
export interface MemorySize {
  readonly usual: number;
  readonly lowMemory: number;
}

export function sizeFor(options: MemoryOptions | undefined, size: MemorySize): number {
  return options?.gateway_low_memory === true ? size.lowMemory : size.usual;
}
