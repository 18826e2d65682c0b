import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { isDate } from "../../dates";
import { undefinedVarMessage } from "../code/checks";
import { type Dataset, isStream, jobIdOf } from "../dataset";
import { jobsOf } from "../jobs";
import { sqlName } from "../names";
import { ConfigError, type Problem, type Report, reporter, suggest } from "../problems";
import type { Project } from "../project";
import { type CaseConfig, caseSchema } from "../schema/case-schema";
import type { CaseSpec } from "../spec/job-types";
import { subfolders } from "./find-datasets";
import { readConfig } from "./read-config";

export const CASE_FILE = "case.json";

export interface Case extends Omit<CaseSpec, "update"> {
  /** False if the case sets no date, and therefore runs on today's date. */
  is_dated: boolean;
}

/** Returns the folder of a dataset's cases, relative to the project. A member's cases are in tests/<table>/. */
export const casesFolder = (dataset: Dataset): string =>
  `datasets/${jobIdOf(dataset)}/tests${dataset.parent ? `/${dataset.tables[0]?.key}` : ""}`;

/** Reads each `tests/<case>/` folder of the datasets. Throws one ConfigError that lists every problem. */
export function findCases(project: Project, datasets: Dataset[], today: string): Case[] {
  const problems: Problem[] = [];
  const cases = datasets.flatMap((dataset) =>
    subfolders(join(project.folder, casesFolder(dataset))).map((name) =>
      readCase(project, dataset, name, today, problems),
    ),
  );
  for (const { id, hasManyTables, datasets: members } of jobsOf(project.datasets)) {
    if (!hasManyTables || !members.some((member) => datasets.includes(member))) continue;
    const keys = members.flatMap(({ tables }) => tables.map(({ key }) => key));
    for (const name of subfolders(join(members[0].folder, "tests")).filter((name) => !keys.includes(name)))
      reporter(problems, `datasets/${id}/tests/${name}`)(
        [],
        `is not a table. In a many-table dataset, a case is in tests/<table>/<case>/. ${suggest(name, keys)}`,
      );
  }
  if (problems.length) throw new ConfigError(problems);
  return cases;
}

function readCase(project: Project, dataset: Dataset, name: string, today: string, problems: Problem[]): Case {
  const caseFolder = `${casesFolder(dataset)}/${name}`;
  const folder = join(project.folder, caseFolder);
  const report = reporter(problems, caseFolder);
  const reportInConfig = reporter(problems, `${caseFolder}/${CASE_FILE}`);
  const config = existsSync(join(folder, CASE_FILE))
    ? readConfig(join(folder, CASE_FILE), caseSchema, reportInConfig)
    : {};
  const dates = subfolders(folder).filter(isDate);
  checkCase(project, dataset, config, reportInConfig);
  if (dates.length && config.run_date)
    reportInConfig(["run_date"], "is already set by the case's dated folders. Remove it.");
  if (isStream(dataset))
    report([], "belongs to a stream, and a stream cannot have test cases. Test the dataset that reads the stream.");

  const expected = Object.fromEntries(
    dataset.tables.map(({ name }) => [name, dataset.tables.length > 1 ? `expected_${name}.csv` : "expected.csv"]),
  );
  const reserved = [CASE_FILE, ...Object.values(expected), ...dates];
  const entries = (path: string) => readdirSync(join(folder, path)).filter((entry) => !/^[._]|\.md$/i.test(entry));
  const inputs = (names: string[], prefix = "") => matchInputFiles(dataset, names, prefix, report);
  const files = inputs(entries(".").filter((entry) => !reserved.includes(entry)));
  const dated = dates.map((date) => ({ date, files: inputs(entries(date), `${date}/`) }));
  const existing = Object.entries(expected).filter(([, file]) => existsSync(join(folder, file)));
  return {
    dataset: dataset.id,
    name,
    folder,
    files,
    snapshots: dated.length ? dated : [{ date: config.run_date ?? today, files: {} }],
    // If the dataset has several tables, a case may check only some of them.
    expected: existing.length ? Object.fromEntries(existing) : expected,
    vars: config.vars ?? {},
    types: config.types ?? {},
    error: config.error ?? null,
    is_dated: dated.length > 0 || "run_date" in config,
  };
}

const inputViews = ({ inputs }: Dataset) => inputs.map(({ table }) => table.name);

function checkCase({ config }: Project, dataset: Dataset, caseConfig: Partial<CaseConfig>, report: Report): void {
  const defined = Object.keys(config.vars);
  for (const name of Object.keys(caseConfig.vars ?? {}).filter((name) => !defined.includes(name)))
    report(["vars", name], undefinedVarMessage(name, defined));
  for (const view of Object.keys(caseConfig.types ?? {}).filter((view) => !inputViews(dataset).includes(view)))
    report(["types", view], `is not an input. ${suggest(view, inputViews(dataset))}`);
}

/**
 * Maps each input to the path of its file in the case's folder. For a bronze dataset, the files are the source's files,
 * and the keys are their names.
 */
function matchInputFiles(dataset: Dataset, names: string[], prefix: string, report: Report): Record<string, string> {
  if (dataset.layer === "bronze") return Object.fromEntries(names.map((name) => [name, prefix + name]));
  const views = inputViews(dataset);
  const files = new Map<string, string>();
  for (const name of names) {
    const view = sqlName(/^(.*)\.(csv|jsonl?)$/i.exec(name)?.[1] ?? "").toLowerCase();
    const choices = [...views.map((input) => `${input}.csv`), ...(prefix ? [] : ["expected.csv", CASE_FILE])];
    if (!views.includes(view))
      report(
        [],
        `${prefix}${name} is neither a CSV or JSON file for an input nor a dated folder. ${suggest(name, choices)}`,
      );
    else if (files.has(view))
      report([], `${prefix}${name} and ${files.get(view)} are for the same input. Keep one of the two.`);
    else files.set(view, prefix + name);
  }
  return Object.fromEntries(files);
}
