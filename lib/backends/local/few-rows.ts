import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { type Dataset, isStream } from "../../config/dataset";
import { rawPath } from "../../config/names";
import type { BackfillSpec } from "../../config/spec/job-types";
import { isRemote, sourceLocation } from "../../config/spec/source-spec";
import type { RunPlan } from "../backend";

const FEW_BYTES = 2e6;

/** Returns the paths of the dataset's own tables, and then those of its inputs. */
const tablePaths = ({ tables, inputs }: Dataset) =>
  [...tables, ...inputs.map(({ table }) => table)].map(({ path }) => path);

/**
 * Returns whether a run is known to process few rows. The size of a download or of a transform's result is estimated
 * from the table that it last produced.
 */
export function hasFewRows({ datasets, sources, backfill, importing }: RunPlan, warehouse: string): boolean {
  if (backfill) return backfillHasFewRows(datasets, backfill, warehouse);
  if (importing) return !isRemote(importing.source) && totalSizeIsBelow([importing.source], FEW_BYTES);
  const isSample = [...sources.values()].some(({ sample }) => sample);
  const paths = new Set<string>();
  for (const dataset of datasets) {
    const source = sources.get(dataset.id)?.url ?? sourceLocation(dataset);
    const isSizeUnknown = Boolean(dataset.transform || dataset.fetch || dataset.config.database) || isRemote(source);
    if (
      isStream(dataset) ||
      (isSizeUnknown && !isSample && !existsSync(join(warehouse, ...tablePaths(dataset).slice(0, 1))))
    )
      return false;
    if (source && !isRemote(source)) paths.add(source);
    for (const path of tablePaths(dataset)) paths.add(join(warehouse, path));
  }
  // Each table of a many-table dataset has queries of its own to plan and compile, so each adds to the allowance.
  const allowance = FEW_BYTES * Math.max(1, datasets.filter(({ parent }) => parent).length);
  return (
    totalSizeIsBelow([...paths], allowance) && [...paths].every((path) => totalSizeIsBelow([path], 10 * FEW_BYTES))
  );
}

/** A backfill plans a query for each date, so code generation pays off only at a larger size than in a load. */
function backfillHasFewRows(datasets: Dataset[], parts: Record<string, BackfillSpec>, warehouse: string): boolean {
  const snapshots = Object.values(parts).flatMap((part) => Object.values(part.given));
  const sources = snapshots.flatMap(({ url, files }) => url ?? Object.values(files));
  const stored = datasets.flatMap((dataset) => [rawPath(dataset.name), ...tablePaths(dataset)]);
  const paths = [...sources, ...new Set(stored.map((path) => join(warehouse, path)))];
  return !sources.some(isRemote) && totalSizeIsBelow(paths, 10 * FEW_BYTES);
}

function totalSizeIsBelow(paths: string[], bytes: number): boolean {
  let remaining = bytes;
  const fits = (path: string): boolean => {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) return readdirSync(path).every((name) => /^[_.]/.test(name) || fits(join(path, name)));
    remaining -= stats?.size ?? 0;
    return remaining > 0;
  };
  try {
    return paths.every(fits);
  } catch {
    // The job will report any path that cannot be read.
    return false;
  }
}
