import { InvalidArgumentError } from "commander";
import type { Dataset } from "../../config/dataset";
import { requireDataset } from "../../config/graph";
import type { Project } from "../../config/project";
import { isDate, parseTimestamp } from "../../dates";

/**
 * Resolves the argument of a command that takes one dataset. If several layers have the name, this returns the history
 * table. If there is none, it returns the last dataset in run order.
 */
export function selectDataset({ datasets }: Project, reference: string): Dataset {
  const sameName = datasets.filter(({ name }) => name === reference);
  return (
    sameName.find(({ config }) => config.temporal_config) ?? sameName.at(-1) ?? requireDataset(datasets, reference)
  );
}

/** Resolves a list of datasets. A name alone selects that name in every layer, and an empty list selects all. */
export function selectDatasets({ datasets }: Project, references: string[]): Dataset[] {
  const selected = references.flatMap((reference) => {
    const sameName = datasets.filter(({ name }) => name === reference);
    return sameName.length ? sameName : requireDataset(datasets, reference);
  });
  return datasets.filter((dataset) => !selected.length || selected.includes(dataset));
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
