import { UsageError } from "../errors";
import type { Dataset } from "./dataset";
import { suggest } from "./problems";

/** Returns the dataset that has this id or bare name. If there is not exactly one, returns an error message. */
export function lookUpDataset(datasets: Dataset[], reference: string): Dataset | string {
  const [match, ...others] = datasets.filter(({ id, name }) => id === reference || name === reference);
  if (!match) {
    const known = datasets.map(({ id, name }) => (reference.includes("/") ? id : name));
    return `"${reference}" is not a dataset. ${suggest(reference, [...new Set(known)])}`;
  }
  if (!others.length) return match;
  return `"${reference}" is in more than one layer. Write ${[match, ...others].map(({ id }) => id).join(" or ")}.`;
}

export function requireDataset(datasets: Dataset[], reference: string): Dataset {
  const found = lookUpDataset(datasets, reference);
  if (typeof found === "string") throw new UsageError(found);
  return found;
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
export function connectedGroups(ordered: Dataset[]): Dataset[][] {
  let groups: Set<Dataset>[] = [];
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
export function splitIntoWaves(ordered: Dataset[]): Dataset[][] {
  const waves: Dataset[][] = [];
  for (const dataset of ordered) {
    const index = waves.findLastIndex((wave) => dataset.sources.some((source) => wave.includes(source))) + 1;
    waves[index] = [...(waves[index] ?? []), dataset];
  }
  return waves;
}
