import { type ExplainRequest, type Explanation, explain } from "../mapping/explain.ts";
import { createMapper, type MapperParts } from "../mapping/mapper.ts";
import type { MappingContext } from "../mapping/options.ts";
import type { Precision } from "../model/row.ts";

/** Maps messages apart from the forwarder's own mapper, so that asking changes nothing. */
export interface Explainer {
  routeOf(topic: string): { readonly name?: string | undefined; readonly formatter: string };
  explain(request: ExplainRequest): Promise<Explanation>;
}

export function createExplainer(
  context: MappingContext,
  parts: MapperParts,
  precision: () => Precision | undefined,
): Explainer {
  const mapper = createMapper(context, parts);
  return {
    routeOf: (topic) => mapper.routeOf(topic),
    explain: (request) => explain(context, parts, { precision: precision(), ...request }),
  };
}
