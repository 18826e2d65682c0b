import type { Dataset } from "../dataset";
import { lookUpDataset } from "../graph";
import { crawlerName, quarantineName, stackId } from "../names";
import { findDuplicates, type Problem, type Report, reporter } from "../problems";
import { LAYERS } from "../schema/dataset-schema";
import { checkFlow } from "./flow-checks";

/** Fills in each dataset's sources, and returns the datasets with every source ahead of its readers. */
export function linkDatasets(datasets: Dataset[], problems: Problem[]): Dataset[] {
  for (const dataset of datasets) linkSources(dataset, datasets, reporter(problems, dataset.file));
  checkTableNames(datasets, problems);

  const ordered = new Set<Dataset>();
  const problemsBefore = problems.length;
  const visit = (dataset: Dataset, trail: Dataset[]): void => {
    if (trail.includes(dataset)) {
      const cycle = [...trail.slice(trail.indexOf(dataset)), dataset].map(({ id }) => id).join(" reads ");
      reporter(problems, dataset.file)(["source_datasets"], `makes a cycle: ${cycle}. Remove one of these links.`);
    } else if (!ordered.has(dataset)) {
      for (const source of dataset.sources) visit(source, [...trail, dataset]);
      ordered.add(dataset);
    }
  };
  for (const layer of LAYERS) {
    for (const dataset of datasets.filter((candidate) => candidate.layer === layer)) visit(dataset, []);
  }
  if (problems.length === problemsBefore)
    for (const dataset of ordered) checkFlow(dataset, reporter(problems, dataset.file));
  return [...ordered];
}

function linkSources(dataset: Dataset, datasets: Dataset[], report: Report): void {
  for (const [index, reference] of (dataset.config.source_datasets ?? []).entries()) {
    const path = ["source_datasets", index];
    // A bare name never means the dataset itself, so gold/prices may read "prices" from silver.
    const source = lookUpDataset(
      datasets.filter((other) => other !== dataset || reference === dataset.id),
      reference,
    );
    if (typeof source === "string") report(path, source);
    else if (dataset.sources.includes(source)) report(path, `"${reference}" is listed twice. Remove one.`);
    else dataset.sources.push(source);
  }
  const views = dataset.sources.flatMap(({ tables }) => tables.map(({ name }) => name));
  for (const view of findDuplicates(views)) {
    report(
      ["source_datasets"],
      `two inputs have a table named ${view}, so a transform could not tell them apart. Rename one.`,
    );
  }
  if (dataset.layer === "gold" && !dataset.transform && views.length > 1) {
    report(
      ["source_datasets"],
      `provides ${views.length} tables (${views.join(", ")}). Add a transform.sql that produces one table from them.`,
    );
  }
}

function checkTableNames(datasets: Dataset[], problems: Problem[]): void {
  const owners = new Map<string, Dataset>();
  for (const dataset of datasets) {
    const claim = (name: string, description: string): boolean => {
      const owner = owners.get(`${dataset.layer}.${name}`);
      if (owner)
        reporter(problems, dataset.file)(
          [],
          `its ${description} conflicts with that of ${owner.id}. Rename one of them.`,
        );
      else owners.set(`${dataset.layer}.${name}`, dataset);
      return !owner;
    };
    if (dataset.config.dynamodb_sync) claim(`DynamoDB ${dataset.config.dynamodb_sync.table}`, "DynamoDB table");
    const claimed = dataset.tables.map(
      ({ name }) => claim(name, `table ${name}`) && claim(quarantineName(name), `table ${quarantineName(name)}`),
    );
    if (!claimed.every(Boolean) || !claim(`stack ${stackId(dataset.id)}`, "stack's name")) continue;
    for (const { name } of dataset.tables)
      claim(crawlerName("", dataset.id, dataset.tables.length > 1 ? name : undefined), "crawler's name");
  }
}
