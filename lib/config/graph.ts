import { UsageError } from "../errors";
import type { Dataset } from "./dataset";
import { suggest } from "./problems";

/** The dataset with this id or bare name, or a sentence that says why there is none. */
export function lookUp(datasets: Dataset[], reference: string): Dataset | string {
  const [match, ...others] = datasets.filter(({ id, name }) => id === reference || name === reference);
  if (!match) {
    const known = datasets.map(({ id, name }) => (reference.includes("/") ? id : name));
    return `"${reference}" is not a dataset. ${suggest(reference, [...new Set(known)])}`;
  }
  if (!others.length) return match;
  return `"${reference}" is in more than one layer. Write ${[match, ...others].map(({ id }) => id).join(" or ")}.`;
}

export function datasetNamed(datasets: Dataset[], reference: string): Dataset {
  const found = lookUp(datasets, reference);
  if (typeof found === "string") throw new UsageError(found);
  return found;
}

/** The given datasets and all that read them, directly or not, in running order. */
export function withDownstream(ordered: Dataset[], start: Dataset[]): Dataset[] {
  const reached = new Set(start);
  for (const dataset of ordered) {
    if (dataset.sources.some((source) => reached.has(source))) reached.add(dataset);
  }
  return ordered.filter((dataset) => reached.has(dataset));
}

/** The sets of datasets that are connected through what they read. Each keeps the running order. */
export function groupsOf(ordered: Dataset[]): Dataset[][] {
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

/** Each dataset in the first wave that comes after all of its sources. */
export function wavesOf(ordered: Dataset[]): Dataset[][] {
  const waves: Dataset[][] = [];
  for (const dataset of ordered) {
    const index = waves.findLastIndex((wave) => dataset.sources.some((source) => wave.includes(source))) + 1;
    waves[index] = [...(waves[index] ?? []), dataset];
  }
  return waves;
}
