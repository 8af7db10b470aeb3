import type { Disk } from "../../ports.ts";
import { DRAFT_SUFFIX } from "./block-file.ts";

const DIGITS = 16;

/** One file of blocks. Its name is its number, so names sort in the order they were written. */
export interface Segment {
  readonly number: number;
  readonly path: string;
  size: number;
}

export function segmentPath(directory: string, number: number): string {
  return `${directory}/${String(number).padStart(DIGITS, "0")}.seg`;
}

/** Oldest first. Deletes the draft of an interrupted rewrite, and ignores files that are not ours. */
export async function listSegments(disk: Disk, directory: string): Promise<Segment[]> {
  const segments: Segment[] = [];
  for (const { name, size } of await disk.list(directory)) {
    const number = Number.parseInt(name, 10);
    const path = segmentPath(directory, number);
    if (`${directory}/${name}` === path) segments.push({ number, path, size });
    else if (`${directory}/${name}` === path + DRAFT_SUFFIX) await disk.remove(path + DRAFT_SUFFIX);
  }
  return segments.sort((a, b) => a.number - b.number);
}

export function totalSize(segments: readonly Segment[]): number {
  return segments.reduce((sum, segment) => sum + segment.size, 0);
}
