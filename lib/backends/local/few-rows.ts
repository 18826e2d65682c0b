import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { type Dataset, isStream } from "../../config/dataset";
import { rawPath } from "../../config/names";
import type { BackfillSpec } from "../../config/spec/job-types";
import { isRemote, sourceLocation } from "../../config/spec/source-spec";
import type { RunPlan } from "../backend";

const FEW_BYTES = 2e6;

/** Whether a run is known to handle few rows. A download or a transform is judged by the table that it last gave. */
export function hasFewRows({ datasets, sources, backfill, importing }: RunPlan, warehouse: string): boolean {
  if (backfill) return hasFewRowsADate(datasets, backfill, warehouse);
  if (importing) return !isRemote(importing.source) && fitIn([importing.source], FEW_BYTES);
  const isSample = [...sources.values()].some(({ sample }) => sample);
  const paths = new Set<string>();
  for (const dataset of datasets) {
    const source = sources.get(dataset.id)?.url ?? sourceLocation(dataset);
    const isOpen = Boolean(dataset.transform || dataset.fetch || dataset.config.database) || isRemote(source);
    if (isStream(dataset) || (isOpen && !isSample && !existsSync(join(warehouse, dataset.id)))) return false;
    if (source && !isRemote(source)) paths.add(source);
    for (const { id } of [dataset, ...dataset.sources]) paths.add(join(warehouse, id));
  }
  return fitIn([...paths], FEW_BYTES);
}

/** A backfill plans a query for each date, so generated code pays only for larger snapshots still. */
function hasFewRowsADate(datasets: Dataset[], parts: Record<string, BackfillSpec>, warehouse: string): boolean {
  const given = Object.values(parts).flatMap((part) => Object.values(part.given));
  const sources = given.flatMap(({ url, files }) => url ?? Object.values(files));
  const stored = datasets.flatMap(({ id, name, sources }) => [id, rawPath(name), ...sources.map(({ id }) => id)]);
  const paths = [...sources, ...new Set(stored.map((path) => join(warehouse, path)))];
  return !sources.some(isRemote) && fitIn(paths, 10 * FEW_BYTES);
}

function fitIn(paths: string[], bytes: number): boolean {
  let left = bytes;
  const fits = (path: string): boolean => {
    const found = statSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory()) return readdirSync(path).every((name) => /^[_.]/.test(name) || fits(join(path, name)));
    left -= found?.size ?? 0;
    return left > 0;
  };
  try {
    return paths.every(fits);
  } catch {
    // The job will say what cannot be read.
    return false;
  }
}
