import { randomBytes } from "node:crypto";
import type { RunPlan } from "../backends/backend";
import type { Dataset } from "../config/dataset";
import { isStream, jobIdOf } from "../config/dataset";
import { grainOf } from "../config/flow";
import { withDownstream } from "../config/graph";
import type { Project } from "../config/project";
import { hasLocalSource } from "../config/spec/source-spec";
import { isDate, parseTimestamp } from "../dates";
import { UsageError } from "../errors";
import { selectDatasets } from "./operate/options";
import { parseSources, sampleDates, sampleSource } from "./run-sources";

export interface RunOptions {
  date?: string;
  source?: string[];
  sample?: boolean;
  force?: boolean;
  forceOnly?: string[];
  dryRun?: boolean;
  /** False with --no-reuse. */
  reuse?: boolean;
  fullRefresh?: boolean;
}

/** Plans `lake run`. It returns one plan, or one plan for each sample date if --sample is given without --date. */
export function planRuns(project: Project, names: string[], options: RunOptions, now = new Date()): RunPlan[] {
  requireAnyDataset(project);
  const today = now.toISOString().slice(0, 10);
  // If several layers have the name, the run starts at the most upstream of those datasets.
  const named = names.flatMap((name) => {
    const sameName = selectDatasets(project, [name]);
    const reached = withDownstream(project.datasets, sameName);
    return sameName.filter(({ sources }) => !sources.some((source) => reached.includes(source)));
  });
  const datasets = named.length ? withDownstream(project.datasets, named) : project.datasets;
  const hasTimes = datasets.some((dataset) => grainOf(project.datasets, dataset) === "timestamp");
  const requestedDate = options.date === undefined ? today : parseRunDate(options.date, now, hasTimes);
  const bronze = datasets.filter(({ layer }) => layer === "bronze");
  const overrides = parseSources(project, bronze, options.source ?? []);
  const forced = parseForced(project, datasets, options.forceOnly ?? []);

  const replayDates =
    options.sample && !options.date && !overrides.size ? [...new Set(bronze.flatMap(sampleDates))].sort() : [];
  return (replayDates.length ? replayDates : [requestedDate]).map((date, index) => {
    // A source with fewer samples, such as a monthly source, is skipped on the dates that it has no sample for.
    const withoutSample = bronze.filter(
      (dataset) => replayDates.length && sampleDates(dataset).length && !sampleDates(dataset).includes(date),
    );
    const starting = (named.length ? named : bronze).filter((dataset) => !withoutSample.includes(dataset));
    const running = withoutSample.length ? withDownstream(project.datasets, starting) : datasets;
    const sources = new Map(overrides);
    for (const dataset of bronze.filter((dataset) => running.includes(dataset) && !overrides.has(dataset.id))) {
      if (options.sample) sources.set(dataset.id, sampleSource(dataset, date));
    }
    refuseBackdatedDownloads(
      isPast(date, now) ? bronze.filter((dataset) => running.includes(dataset) && !sources.has(dataset.id)) : [],
      date,
      (dataset) => Boolean(options.force) || forced.includes(dataset.id),
    );
    return {
      id: newRunId(new Date(+now + index)),
      action: "load",
      date,
      named,
      datasets: running,
      sources,
      force: Boolean(options.force),
      forced,
      dryRun: Boolean(options.dryRun),
      noReuse: options.reuse === false,
      fullRefresh: Boolean(options.fullRefresh),
      repairFollows: true,
    };
  });
}

export function requireAnyDataset({ datasets }: Project): void {
  if (!datasets.length)
    throw new UsageError("The project has no datasets. Add one with: lake add <file or URL> --name <name>");
}

export const newRunId = (now: Date): string =>
  `${now.toISOString().replace(/[-:.]/g, "")}-${randomBytes(2).toString("hex")}`;

/** A time within the last ten minutes counts as the present. */
const isPast = (date: string, now: Date) =>
  isDate(date) ? date < now.toISOString().slice(0, 10) : +now - Date.parse(date) > 600_000;

function parseRunDate(date: string, now: Date, hasTimes: boolean): string {
  const today = now.toISOString().slice(0, 10);
  const time = parseTimestamp(date);
  if (time && !hasTimes)
    throw new UsageError(
      `--date "${date}" is a time, but no history in this run has "grain": "timestamp". Write it as YYYY-MM-DD.`,
    );
  if (time && time > now.toISOString())
    throw new UsageError(`--date ${time} is in the future. A time is in UTC unless it has an offset.`);
  if (time) return time;
  if (!isDate(date))
    throw new UsageError(
      `--date "${date}" is not a date. Write it as YYYY-MM-DD${hasTimes ? ", or YYYY-MM-DDTHH:MM:SS" : ""}.`,
    );
  if (date > today)
    throw new UsageError(
      `--date ${date} is in the future: today is ${today} in UTC. Give the date that the snapshot describes.`,
    );
  return date;
}

/** Returns the ids of the datasets that --force-only names. */
function parseForced(project: Project, running: Dataset[], references: string[]): string[] {
  return references.flatMap((reference) => {
    const forced = selectDatasets(project, [reference]).filter((dataset) => running.includes(dataset));
    if (!forced.length)
      throw new UsageError(`--force-only names ${reference}, which is not in this run. Add it to the datasets to run.`);
    return forced.map(({ id }) => id);
  });
}

function refuseBackdatedDownloads(datasets: Dataset[], date: string, isForced: (dataset: Dataset) => boolean): void {
  const refused = datasets.filter(
    (dataset) => !hasLocalSource(dataset) && !isStream(dataset) && !(isForced(dataset) && dataset.config.database),
  );
  if (!refused.length) return;
  if (refused.every(({ config }) => config.database))
    throw new UsageError(
      `The database of ${refused.map(jobIdOf)[0]} holds current data, not the data of ${date}. Leave out --date, or add --force if the database is a copy from that date.`,
    );
  throw new UsageError(
    `A download would return today's data, not the data of ${date}. Give that day's file, or leave the dataset out of the run:\n` +
      refused.map(({ name }) => `  --source ${name}=<path or URL>`).join("\n"),
  );
}
