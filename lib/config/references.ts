/** Resolves the names by which users refer to datasets and their tables, in commands and in config. */
import { UsageError } from "../errors";
import { type Dataset, jobIdOf } from "./dataset";
import { suggest } from "./problems";

/** Returns the names of a dataset, without a layer. A member also goes by the name of its many-table dataset. */
function namesOf({ name, parent, tables }: Dataset): string[] {
  return parent ? [parent.name, `${parent.name}.${tables[0]?.key}`, name] : [name];
}

/** Returns everything that a user may write for the dataset. */
export const referencesTo = (dataset: Dataset): string[] =>
  namesOf(dataset).flatMap((name) => [name, `${dataset.layer}/${name}`]);

/** Returns the datasets that the reference names. A name without a layer may match in several layers. */
export const findMatches = (datasets: Dataset[], reference: string): Dataset[] =>
  datasets.filter((dataset) => referencesTo(dataset).includes(reference));

function describeUnknown(datasets: Dataset[], reference: string): string {
  const known = datasets
    .flatMap(referencesTo)
    .filter((name) => ["/", "."].every((mark) => name.includes(mark) === reference.includes(mark)));
  const kind = reference.includes(".") && known.length ? "a table of a many-table dataset" : "a dataset";
  const choices = known.length ? known : datasets.map(jobIdOf);
  return `"${reference}" is not ${kind}. ${suggest(reference, [...new Set(choices)])}`;
}

/**
 * Returns the dataset that the reference names, or all members if it names a many-table dataset. If it names nothing,
 * or datasets of several layers, returns an error message.
 */
export function lookUpDatasets(datasets: Dataset[], reference: string): [Dataset, ...Dataset[]] | string {
  const [first, ...others] = findMatches(datasets, reference);
  if (!first) return describeUnknown(datasets, reference);
  const layers = [...new Set([first, ...others].map(({ layer }) => layer))];
  if (layers.length === 1) return [first, ...others];
  return `"${reference}" is in more than one layer. Write ${layers.map((layer) => `${layer}/${reference}`).join(" or ")}.`;
}

export function requireDatasets(datasets: Dataset[], reference: string): [Dataset, ...Dataset[]] {
  const found = lookUpDatasets(datasets, reference);
  if (typeof found === "string") throw new UsageError(found);
  return found;
}

/** Returns the only one of the datasets. `subject` is the command or option that cannot take several tables. */
export function requireOneTable([first, ...others]: [Dataset, ...Dataset[]], subject: string): Dataset {
  if (!others.length) return first;
  throw new UsageError(
    `${subject} works on one table, and ${jobIdOf(first)} has ${others.length + 1}. Name one, such as ${first.name}.`,
  );
}

/** Returns whether the reference names the many-table dataset that `member` belongs to, and not only one table. */
export const namesWholeDataset = (reference: string, { parent }: Dataset): boolean =>
  reference === parent?.id || reference === parent?.name;
