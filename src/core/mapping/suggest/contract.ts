import type { Precision } from "../../model/row.ts";
import type { Question } from "./draft.ts";
import type { SuggestedSeries } from "./trial.ts";

export interface Sample {
  readonly topic: string;
  readonly payload: Uint8Array;
  /** When it arrived, if that is known. This can settle a date's zone, and the order of its day and month. */
  readonly receivedAt?: number | undefined;
}

export interface SuggestRequest {
  /** The topic or MQTT filter that the route is for. */
  readonly topic: string;
  /** At least one, the most useful first. */
  readonly samples: readonly Sample[];
  /** Route options that the user has chosen, such as the answer to a question. */
  readonly options?: Readonly<Record<string, string>> | undefined;
  readonly precision?: Precision | undefined;
  /** The zone that a date without one is tried in. By default, that of this machine. */
  readonly localZone?: string | undefined;
}

/** Where the route belongs among those in the settings, of which the first that matches a topic wins. */
export type RoutePlacement =
  { readonly kind: "last" } | { readonly kind: "above" | "replaces" | "exists"; readonly route: string };

/** Plain JSON. Its texts quote the payloads, so they are untrusted. */
export interface Suggestion {
  readonly name: string;
  /** Without a formatter if the payloads cannot be read until a question is answered. */
  readonly options: readonly (readonly [option: string, value: string])[];
  readonly placement: RoutePlacement;
  /** How many samples it is made from. */
  readonly samples: number;
  /** What the pipeline makes of the samples with this route. */
  readonly series: readonly SuggestedSeries[];
  /** Why samples, or parts of them, would still be rejected. */
  readonly problems: readonly string[];
  /** Choices that are probably right, and fields that are not stored. */
  readonly doubts: readonly string[];
  readonly questions: readonly Question[];
  /** No question is open, and at least one sample is stored whole. */
  readonly isReady: boolean;
  /** All of the above as the text of a settings file. */
  readonly text: string;
}
