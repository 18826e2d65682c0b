import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { RunPlan, Source } from "../backends/backend";
import type { Dataset } from "../config/dataset";
import { isStream } from "../config/dataset";
import { grainOf } from "../config/flow";
import { requireDataset, withDownstream } from "../config/graph";
import type { Project } from "../config/project";
import { subfolders } from "../config/read/find-datasets";
import { hasLocalSource, isRemote, sourceLocation } from "../config/spec/source-spec";
import { isDate, parseTimestamp } from "../dates";
import { UsageError } from "../errors";
import { selectDatasets } from "./operate/options";

export interface RunOptions {
  date?: string;
  source?: string[];
  sample?: boolean;
  force?: boolean;
  dryRun?: boolean;
  /** False with --no-reuse. */
  reuse?: boolean;
  fullRefresh?: boolean;
}

/** Plans `lake run`. It returns one plan, or one plan for each sample date if --sample is given without --date. */
export function planRuns(project: Project, names: string[], options: RunOptions, now = new Date()): RunPlan[] {
  requireDatasets(project);
  const today = now.toISOString().slice(0, 10);
  // If several layers have the name, the run starts at the most upstream of those datasets.
  const named = names.flatMap((name) => {
    const sameName = selectDatasets(project, [name]);
    const downstream = sameName.flatMap((dataset) =>
      withDownstream(project.datasets, [dataset]).filter((other) => other !== dataset),
    );
    return sameName.filter((dataset) => !downstream.includes(dataset));
  });
  const datasets = named.length ? withDownstream(project.datasets, named) : project.datasets;
  const hasTimes = datasets.some((dataset) => grainOf(project.datasets, dataset) === "timestamp");
  const requestedDate = options.date === undefined ? today : parseRunDate(options.date, now, hasTimes);
  const bronze = datasets.filter(({ layer }) => layer === "bronze");
  const overrides = parseSources(project, bronze, options.source ?? []);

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
      options.force,
    );
    return {
      id: newRunId(new Date(+now + index)),
      action: "load",
      date,
      named,
      datasets: running,
      sources,
      force: Boolean(options.force),
      dryRun: Boolean(options.dryRun),
      noReuse: options.reuse === false,
      fullRefresh: Boolean(options.fullRefresh),
      repairFollows: true,
    };
  });
}

export function requireDatasets({ datasets }: Project): void {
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

function parseSources(project: Project, running: Dataset[], options: string[]): Map<string, Source> {
  const sources = new Map<string, Source>();
  for (const option of options) {
    const [, name, location] = /^([\w/-]+)=(.+)$/s.exec(option) ?? [];
    if (!name || !location)
      throw new UsageError("Write --source as <dataset>=<path or URL>, such as prices=./prices.csv.");
    const dataset = requireDataset(
      project.datasets.filter(({ id, layer }) => layer === "bronze" || id === name),
      name,
    );
    if (dataset.layer !== "bronze")
      throw new UsageError(`--source is for bronze datasets, and ${dataset.id} reads other datasets.`);
    if (dataset.config.kafka)
      throw new UsageError(`--source is for files, and ${dataset.id} reads Kafka. Change kafka.bootstrap_servers.`);
    if (dataset.config.incoming_files && /^https?:/.test(location))
      throw new UsageError(`${dataset.id} reads incoming files, so --source must be a folder or an s3:// URL.`);
    if (!running.includes(dataset))
      throw new UsageError(`--source names ${dataset.id}, which is not in this run. Add it to the datasets to run.`);
    if (sources.has(dataset.id))
      throw new UsageError(`--source names ${dataset.id} twice. Give one file, or a folder that holds them all.`);
    // A shell does not expand ~ after the equals sign.
    const url = isRemote(location) ? location : resolve(location.replace(/^~(?=\/)/, homedir));
    if (!isRemote(url) && !existsSync(url))
      throw new UsageError(`--source ${name}: ${url} does not exist. Check the path.`);
    sources.set(dataset.id, { url, sample: false });
  }
  return sources;
}

const sampleDates = (dataset: Dataset): string[] => subfolders(join(dataset.folder, "sample")).filter(isDate);

/**
 * Returns the latest sample as of the date, or else the first sample. A dataset without a sample reads its source if
 * the source is a local file, and is otherwise skipped. Nothing is downloaded.
 */
export function sampleSource(dataset: Dataset, date: string): Source {
  const folder = join(dataset.folder, "sample");
  const dates = sampleDates(dataset);
  if (existsSync(folder))
    return { url: join(folder, dates.findLast((sampleDate) => sampleDate <= date) ?? dates[0] ?? ""), sample: true };
  return { url: hasLocalSource(dataset) && !dataset.fetch ? sourceLocation(dataset) : null, sample: false };
}

function refuseBackdatedDownloads(datasets: Dataset[], date: string, force?: boolean): void {
  const refused = datasets.filter(
    (dataset) => !hasLocalSource(dataset) && !isStream(dataset) && !(force && dataset.config.database),
  );
  if (!refused.length) return;
  if (refused.every(({ config }) => config.database))
    throw new UsageError(
      `The database of ${refused[0]?.id} holds current data, not the data of ${date}. Leave out --date, or add --force if the database is a copy from that date.`,
    );
  throw new UsageError(
    `A download would return today's data, not the data of ${date}. Give that day's file, or leave the dataset out of the run:\n` +
      refused.map(({ name }) => `  --source ${name}=<path or URL>`).join("\n"),
  );
}
