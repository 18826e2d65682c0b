import { InvalidArgumentError } from "commander";
import type { Dataset } from "../../config/dataset";
import { jobsOf } from "../../config/jobs";
import type { Project } from "../../config/project";
import { findMatches, requireDatasets } from "../../config/references";
import { isDate, parseTimestamp } from "../../dates";
import { UsageError } from "../../errors";

/**
 * Resolves the argument of a command that takes one dataset. If several layers have the name, this chooses the history
 * table. If there is none, it chooses the last dataset in run order. For a many-table dataset, it returns all members.
 */
export function selectDataset({ datasets }: Project, reference: string): [Dataset, ...Dataset[]] {
  const jobs = jobsOf(findMatches(datasets, reference));
  const job = jobs.find(({ config }) => config.temporal_config) ?? jobs.at(-1);
  return job?.datasets ?? requireDatasets(datasets, reference);
}

/** Resolves a list of datasets. A name alone selects that name in every layer, and an empty list selects all. */
export function selectDatasets({ datasets }: Project, references: string[]): Dataset[] {
  const selected = references.flatMap((reference) => {
    const matches = findMatches(datasets, reference);
    return matches.length ? matches : requireDatasets(datasets, reference);
  });
  return datasets.filter((dataset) => !selected.length || selected.includes(dataset));
}

/** Resolves the argument of a command that takes a bronze dataset, which wins over a namesake in another layer. */
export function selectBronze({ datasets }: Project, reference: string): [Dataset, ...Dataset[]] {
  const [first, ...others] = findMatches(datasets, reference).filter(({ layer }) => layer === "bronze");
  return first ? [first, ...others] : requireDatasets(datasets, reference);
}

export function requireHistory([dataset]: [Dataset, ...Dataset[]]): void {
  if (!dataset.config.temporal_config)
    throw new UsageError(`${dataset.id} keeps no history. Name a gold dataset that has a temporal_config.`);
}

export function parseDateOption(text: string): string {
  const date = isDate(text) ? text : parseTimestamp(text);
  if (!date) throw new InvalidArgumentError("Write it as YYYY-MM-DD, or a time as YYYY-MM-DDTHH:MM:SS.");
  return date;
}

export function parsePositiveInteger(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number above 0.");
  return Number(text);
}
