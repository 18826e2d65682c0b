import type { Dataset } from "./dataset";

/** A dataset or a job. */
interface GraphNode<Node> {
  sources: Node[];
}

/** Returns the `start` datasets and every dataset downstream of them, in run order. */
export function withDownstream(ordered: Dataset[], start: Dataset[]): Dataset[] {
  const reached = new Set(start);
  for (const dataset of ordered) {
    if (dataset.sources.some((source) => reached.has(source))) reached.add(dataset);
  }
  return ordered.filter((dataset) => reached.has(dataset));
}

/** Returns the `start` datasets and every dataset upstream of them, in run order. */
export function withUpstream(ordered: Dataset[], start: Dataset[]): Dataset[] {
  const reached = new Set(start);
  // A loop over a set also visits the members that are added on the way.
  for (const dataset of reached) for (const source of dataset.sources) reached.add(source);
  return ordered.filter((dataset) => reached.has(dataset));
}

/** Returns the groups of datasets that are connected through source_datasets. Each group is in run order. */
export function connectedGroups<Node extends GraphNode<Node>>(ordered: Node[]): Node[][] {
  let groups: Set<Node>[] = [];
  for (const dataset of ordered) {
    const joined = groups.filter((group) => dataset.sources.some((source) => group.has(source)));
    groups = [
      ...groups.filter((group) => !joined.includes(group)),
      new Set([...joined.flatMap((group) => [...group]), dataset]),
    ];
  }
  return groups.map((group) => ordered.filter((dataset) => group.has(dataset)));
}

/** Splits the datasets into waves. Each dataset is in the earliest wave that comes after all of its sources. */
export function splitIntoWaves<Node extends GraphNode<Node>>(ordered: Node[]): Node[][] {
  const waves: Node[][] = [];
  for (const dataset of ordered) {
    const index = waves.findLastIndex((wave) => dataset.sources.some((source) => wave.includes(source))) + 1;
    waves[index] = [...(waves[index] ?? []), dataset];
  }
  return waves;
}
