import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { findImportedModules } from "../code/modules";
import type { Dataset, Table, UserCode } from "../dataset";
import { sqlName, tablePath } from "../names";
import { datasetReporter, type Problem, reporter, suggest } from "../problems";
import { DATASET_SCHEMAS, type DatasetConfig, LAYERS, type Layer } from "../schema/dataset-schema";
import { checkDataset, checkHistory } from "./dataset-checks";
import { splitIntoMembers, tableEntries } from "./members";
import { readConfig, readText } from "./read-config";
import { readKafkaFiles } from "./stream-config";

/**
 * Reads every `datasets/<layer>/<name>/config.json` of the project. A many-table dataset is returned as its members.
 * The datasets' `sources` and `inputs` are left empty.
 */
export function findDatasets(project: string, problems: Problem[]): Dataset[] {
  const datasets: Dataset[] = [];
  for (const folder of subfolders(join(project, "datasets"))) {
    const layer = LAYERS.find((known) => known === folder);
    if (!layer) {
      reporter(problems, `datasets/${folder}`)([], `is not a layer. ${suggest(folder, LAYERS)}`);
      continue;
    }
    for (const name of subfolders(join(project, "datasets", layer))) {
      datasets.push(...splitIntoMembers(readDataset(project, layer, name, problems)));
    }
  }
  for (const dataset of datasets) checkHistory(dataset, datasetReporter(problems, dataset));
  return datasets;
}

export function subfolders(folder: string): string[] {
  if (!existsSync(join(folder, "/"))) return [];
  return readdirSync(folder)
    .filter((name) => !/^[._]/.test(name) && existsSync(join(folder, name, "/")))
    .sort();
}

function readDataset(project: string, layer: Layer, name: string, problems: Problem[]): Dataset {
  const id = `${layer}/${name}`;
  const file = `datasets/${id}/config.json`;
  const report = reporter(problems, file);
  const found = existsSync(join(project, file));
  if (!found) report([], "is missing. Write it, or start the folder's name with _ to ignore the folder.");
  const config: DatasetConfig = found ? readConfig(join(project, file), DATASET_SCHEMAS[layer], report) : {};
  const dataset: Dataset = {
    id,
    layer,
    name,
    folder: join(project, "datasets", id),
    file,
    config,
    tables: tablesOf(id, name, config),
    transform: readCode(project, id, ["transform.sql", "transform.py"], problems),
    fetch: readCode(project, id, ["fetch.py"], problems),
    kafkaFiles: readKafkaFiles(join(project, "datasets", id), config, report),
    sources: [],
    inputs: [],
  };
  checkDataset(dataset, report);
  return dataset;
}

function tablesOf(id: string, name: string, config: DatasetConfig): Table[] {
  const entries = tableEntries(config);
  const keys = entries ? Object.keys(entries) : [...new Set(Object.values(config.file_table_mapping ?? {}))];
  if (entries || keys.length > 1)
    return keys.map((key) => ({ key, name: sqlName(key), path: tablePath(id, sqlName(key)) }));
  return [
    { key: keys[0] ?? Object.keys(config.column_schema ?? {})[0] ?? name, name: sqlName(name), path: tablePath(id) },
  ];
}

/** Reads whichever of the named files the dataset has. Returns undefined if it has none of them. */
function readCode(project: string, id: string, names: string[], problems: Problem[]): UserCode | undefined {
  const [file, second] = names
    .map((name) => `datasets/${id}/${name}`)
    .filter((path) => existsSync(join(project, path)));
  if (!file) return undefined;
  const report = reporter(problems, file);
  if (second) report([], `conflicts with ${names[1]}. Keep one of the two.`);
  const text = readText(join(project, file), report);
  if (text?.trim() === "") report([], "is empty. Write it, or remove the file.");
  if (file.endsWith(".sql")) return { language: "sql", file, text: text ?? "", modules: {} };
  return { language: "python", file, text: text ?? "", modules: findImportedModules(project, text ?? "", report) };
}
