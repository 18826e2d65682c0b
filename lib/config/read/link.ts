import type { Dataset } from "../dataset";
import { type Job, jobsOf } from "../jobs";
import { crawlerName, quarantineName, stackId } from "../names";
import { datasetReporter, type Problem, reporter } from "../problems";
import { LAYERS } from "../schema/dataset-schema";
import { checkFlow } from "./flow-checks";
import { linkSources } from "./link-sources";

/**
 * Fills in each dataset's sources. Returns the datasets with every source ahead of its readers, and with the members of
 * a many-table dataset next to each other.
 */
export function linkDatasets(datasets: Dataset[], problems: Problem[]): Dataset[] {
  for (const job of jobsOf(datasets)) linkSources(job.datasets, datasets, reporter(problems, job.datasets[0].file));
  const jobs = jobsOf(datasets);
  checkNames(jobs, problems);

  const ordered = new Set<Job>();
  const problemsBefore = problems.length;
  const visit = (job: Job, trail: Job[]): void => {
    if (trail.includes(job)) {
      const cycle = [...trail.slice(trail.indexOf(job)), job].map(({ id }) => id).join(" reads ");
      const report = reporter(problems, job.datasets[0].file);
      report(["source_datasets"], `makes a cycle: ${cycle}. Remove one of these links.`);
    } else if (!ordered.has(job)) {
      for (const source of job.sources) visit(source, [...trail, job]);
      ordered.add(job);
    }
  };
  for (const layer of LAYERS) {
    for (const job of jobs.filter((candidate) => candidate.layer === layer)) visit(job, []);
  }
  const inRunOrder = [...ordered].flatMap((job) => job.datasets);
  if (problems.length === problemsBefore)
    for (const dataset of inRunOrder) checkFlow(dataset, datasetReporter(problems, dataset));
  return inRunOrder;
}

/** Reports the tables, stacks and crawlers that would have the same name. */
function checkNames(jobs: Job[], problems: Problem[]): void {
  const owners = new Map<string, string>();
  for (const job of jobs) {
    const claim = (owner: string, name: string, description: string): boolean => {
      const earlierOwner = owners.get(`${job.layer}.${name}`);
      if (earlierOwner)
        reporter(problems, job.datasets[0].file)(
          [],
          `its ${description} conflicts with that of ${earlierOwner}. Rename one of them.`,
        );
      else owners.set(`${job.layer}.${name}`, owner);
      return !earlierOwner;
    };
    if (job.config.dynamodb_sync) claim(job.id, `DynamoDB ${job.config.dynamodb_sync.table}`, "DynamoDB table");
    const claimed = job.datasets.flatMap(({ id, tables }) =>
      tables.map(({ name }) => [name, quarantineName(name)].every((table) => claim(id, table, `table ${table}`))),
    );
    if (!claimed.every(Boolean) || !claim(job.id, `stack ${stackId(job.id)}`, "stack's name")) continue;
    const crawled = job.hasManyTables ? [] : job.datasets[0].tables;
    for (const { name } of crawled)
      claim(job.id, crawlerName("", job.id, crawled.length > 1 ? name : undefined), "crawler's name");
    // An adopted table keeps the id of its former dataset, so no other dataset may take that id.
    for (const { id } of job.datasets.filter(({ id }) => id !== job.id && jobs.some((other) => other.id === id)))
      reporter(problems, job.datasets[0].file)(["adopted_tables"], `${id} is still a dataset. Delete its folder.`);
  }
}
