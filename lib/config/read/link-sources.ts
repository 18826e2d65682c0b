import { findPossibleTables } from "../code/scan";
import { type Dataset, type Input, jobIdOf } from "../dataset";
import { sqlName } from "../names";
import { findDuplicates, type Report, suggest } from "../problems";
import { findMatches, lookUpDatasets, namesWholeDataset } from "../references";

/** Fills in `sources` and `inputs` of the datasets of one job. */
export function linkSources(job: [Dataset, ...Dataset[]], datasets: Dataset[], report: Report): void {
  const [first] = job;
  const listed = listInputs(first, datasets, report);
  if (first.parent) {
    for (const member of job.filter(({ config }) => config.temporal_config)) linkHistory(member, listed, report);
  } else {
    first.inputs = withoutUnreadTables(first, listed);
    // A query that names none of the tables fails in Spark, with a message that lists them.
    if (!first.inputs.length) first.inputs = listed.inputs;
    checkInputNames(first, report);
  }
  for (const dataset of job) dataset.sources = [...new Set(dataset.inputs.map(({ source }) => source))];
}

interface ListedInputs {
  inputs: Input[];
  /** The tables that are listed only as a part of a many-table dataset. */
  implied: Set<Input>;
  isComplete: boolean;
}

function listInputs(reader: Dataset, datasets: Dataset[], report: Report): ListedInputs {
  const listed: ListedInputs = { inputs: [], implied: new Set(), isComplete: Boolean(reader.config.source_datasets) };
  for (const [index, reference] of (reader.config.source_datasets ?? []).entries()) {
    const path = ["source_datasets", index];
    // A name without a layer never means the dataset itself, so gold/prices may read "prices" from silver.
    const candidates = datasets.filter((other) => jobIdOf(other) !== jobIdOf(reader) || reference.includes("/"));
    const inputs = resolveReference(candidates, reference);
    if (typeof inputs === "string") {
      report(path, inputs);
      listed.isComplete = false;
    } else if (inputs.some(({ table }) => listed.inputs.some((other) => other.table === table))) {
      report(path, `"${reference}" is listed twice. Remove one.`);
    } else {
      listed.inputs.push(...inputs);
      for (const input of inputs.filter(({ source }) => namesWholeDataset(reference, source)))
        listed.implied.add(input);
    }
  }
  return listed;
}

/** Returns the tables that a reference names, or an error message. */
function resolveReference(datasets: Dataset[], reference: string): Input[] | string {
  const [datasetName = "", tableName] = reference.split(".");
  const [mapped, ...others] = findMatches(datasets, datasetName).filter(({ tables }) => tables.length > 1);
  const table = mapped?.tables.find(({ key }) => key === tableName);
  if (mapped && table && !others.length) return [{ source: mapped, table }];
  const sources = lookUpDatasets(datasets, reference);
  if (typeof sources === "string") return sources;
  return sources.flatMap((source) => source.tables.map((table) => ({ source, table })));
}

/**
 * Returns the inputs without the implied tables that the dataset's SQL cannot read. The dataset then neither waits for
 * such a table nor counts as changed when a many-table dataset gains a table.
 */
function withoutUnreadTables({ transform }: Dataset, { inputs, implied }: ListedInputs): Input[] {
  const names = implied.size && transform?.language === "sql" ? findPossibleTables(transform.text) : undefined;
  if (!names) return inputs;
  const mayRead = ({ table }: Input) => names.has(table.name) || names.has(`${table.name}_history`);
  return inputs.filter((input) => !implied.has(input) || mayRead(input));
}

function linkHistory(history: Dataset, { inputs, isComplete }: ListedInputs, report: Report): void {
  const key = history.tables[0]?.key ?? "";
  history.inputs = inputs.filter(({ table }) => table.name === sqlName(key));
  const [input, second] = history.inputs;
  const choices = inputs.map(({ table }) => table.name);
  if (!input && isComplete) report(["histories", key], `is not a table of source_datasets. ${suggest(key, choices)}`);
  if (input && second)
    report(["histories", key], `is a table of both ${input.source.id} and ${second.source.id}. List only one of them.`);
}

function checkInputNames({ layer, transform, inputs }: Dataset, report: Report): void {
  const views = inputs.map(({ table }) => table.name);
  const historyViews = inputs.flatMap(({ source, table }) =>
    source.config.temporal_config && source.parent ? `${table.name}_history` : [],
  );
  for (const view of findDuplicates(views)) {
    report(
      ["source_datasets"],
      `two inputs have a table named ${view}, so a transform could not tell them apart. Rename one.`,
    );
  }
  for (const view of historyViews.filter((name) => views.includes(name))) {
    report(
      ["source_datasets"],
      `${view} is both an input and the view of another input's versions. Rename that table, or list only the tables that the transform reads.`,
    );
  }
  if (layer === "gold" && !transform && views.length > 1) {
    report(
      ["source_datasets"],
      `provides ${views.length} tables (${views.join(", ")}). Add a transform.sql that produces one table from them, or keep a history of each with "histories".`,
    );
  }
}
