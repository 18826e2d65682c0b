import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { RunPlan, Source } from "../backends/backend";
import type { Dataset } from "../config/dataset";
import { isStream } from "../config/dataset";
import { grainOf } from "../config/flow";
import { datasetNamed, withDownstream } from "../config/graph";
import type { Project } from "../config/project";
import { subfolders } from "../config/read/find-datasets";
import { isOnThisDisk, isRemote, sourceLocation } from "../config/spec/source-spec";
import { isDate, parsedTime } from "../dates";
import { UsageError } from "../errors";
import { chosenDatasets } from "./operate/options";

export interface RunOptions {
  date?: string;
  source?: string[];
  sample?: boolean;
  force?: boolean;
  dryRun?: boolean;
}

/** What `lake run` will do: one run, or with --sample and no date, one for each date that the samples have. */
export function planRuns(project: Project, names: string[], options: RunOptions, now = new Date()): RunPlan[] {
  requireDatasets(project);
  const today = now.toISOString().slice(0, 10);
  // A name that several layers have means their whole chain, which begins at the first.
  const named = names.flatMap((name) => {
    const namesakes = chosenDatasets(project, [name]);
    const readers = namesakes.flatMap((each) => withDownstream(project.datasets, [each]).filter((it) => it !== each));
    return namesakes.filter((each) => !readers.includes(each));
  });
  const datasets = named.length ? withDownstream(project.datasets, named) : project.datasets;
  const hasTimes = datasets.some((each) => grainOf(project.datasets, each) === "timestamp");
  const asked = options.date === undefined ? today : checkedDate(options.date, now, hasTimes);
  const bronze = datasets.filter(({ layer }) => layer === "bronze");
  const given = parseSources(project, bronze, options.source ?? []);

  const replay = options.sample && !options.date && !given.size ? [...new Set(bronze.flatMap(sampleDates))].sort() : [];
  return (replay.length ? replay : [asked]).map((date, index) => {
    // A monthly source sits out the dates for which it has no sample.
    const resting = bronze.filter(
      (each) => replay.length && sampleDates(each).length && !sampleDates(each).includes(date),
    );
    const starting = (named.length ? named : bronze).filter((each) => !resting.includes(each));
    const running = resting.length ? withDownstream(project.datasets, starting) : datasets;
    const sources = new Map(given);
    for (const dataset of bronze.filter((each) => running.includes(each) && !given.has(each.id))) {
      if (options.sample) sources.set(dataset.id, sampleOf(dataset, date));
    }
    refuseBackdatedDownloads(
      isPast(date, now) ? bronze.filter((each) => running.includes(each) && !sources.has(each.id)) : [],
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
    };
  });
}

export function requireDatasets({ datasets }: Project): void {
  if (!datasets.length)
    throw new UsageError("The project has no datasets. Add one with: lake add <file or URL> --name <name>");
}

export const newRunId = (now: Date): string =>
  `${now.toISOString().replace(/[-:.]/g, "")}-${randomBytes(2).toString("hex")}`;

/** A time of the last few minutes is as good as now. */
const isPast = (date: string, now: Date) =>
  isDate(date) ? date < now.toISOString().slice(0, 10) : +now - Date.parse(date) > 600_000;

function checkedDate(date: string, now: Date, hasTimes: boolean): string {
  const [today, time] = [now.toISOString().slice(0, 10), parsedTime(date)];
  if (time && !hasTimes)
    throw new UsageError(
      `--date "${date}" is a time, and no history of this run has "grain": "timestamp". Write it as YYYY-MM-DD.`,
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
      `--date ${date} is in the future: today is ${today} in UTC. Give the day on which the data was true.`,
    );
  return date;
}

function parseSources(project: Project, running: Dataset[], options: string[]): Map<string, Source> {
  const sources = new Map<string, Source>();
  for (const option of options) {
    const [, name, location] = /^([\w/-]+)=(.+)$/s.exec(option) ?? [];
    if (!name || !location)
      throw new UsageError("Write --source as <dataset>=<path or URL>, such as prices=./prices.csv.");
    const dataset = datasetNamed(
      project.datasets.filter(({ id, layer }) => layer === "bronze" || id === name),
      name,
    );
    if (dataset.layer !== "bronze")
      throw new UsageError(`--source is for bronze datasets, and ${dataset.id} reads other datasets.`);
    if (dataset.config.kafka)
      throw new UsageError(`--source is for files, and ${dataset.id} reads Kafka. Change kafka.bootstrap_servers.`);
    if (dataset.config.incoming_files && /^https?:/.test(location))
      throw new UsageError(`${dataset.id} takes arriving files, so give --source a folder or an s3:// address.`);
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

/** The sample in force on the date, or the first. A source on this disk needs no sample, and a download is never made. */
function sampleOf(dataset: Dataset, date: string): Source {
  const folder = join(dataset.folder, "sample");
  const dates = sampleDates(dataset);
  if (existsSync(folder))
    return { url: join(folder, dates.findLast((each) => each <= date) ?? dates[0] ?? ""), sample: true };
  return { url: isOnThisDisk(dataset) && !dataset.fetch ? sourceLocation(dataset) : null, sample: false };
}

function refuseBackdatedDownloads(datasets: Dataset[], date: string, force?: boolean): void {
  const refused = datasets.filter((each) => !isOnThisDisk(each) && !isStream(each) && !(force && each.config.database));
  if (!refused.length) return;
  if (refused.every(({ config }) => config.database))
    throw new UsageError(
      `The database of ${refused[0]?.id} shows the present, not ${date}. Leave out --date, or add --force if it is a copy from then.`,
    );
  throw new UsageError(
    `A download would be today's data, not that of ${date}. Give that day's file, or leave the dataset out of the run:\n` +
      refused.map(({ name }) => `  --source ${name}=<path or URL>`).join("\n"),
  );
}
