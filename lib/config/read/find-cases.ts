import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { isDate } from "../../dates";
import { undefinedName } from "../code/checks";
import { type Dataset, isStream } from "../dataset";
import { sqlName } from "../names";
import { ConfigError, type Problem, type Report, reporter, suggest } from "../problems";
import type { Project } from "../project";
import { type CaseConfig, caseSchema } from "../schema/case-schema";
import type { CaseSpec } from "../spec/job-types";
import { subfolders } from "./find-datasets";
import { readConfig } from "./read-config";

export const CASE_FILE = "case.json";

export interface Case extends Omit<CaseSpec, "update"> {
  /** False where it runs on today's date for want of its own. */
  is_dated: boolean;
}

/** Each `tests/<case>/` of the datasets. Throws one ConfigError that holds every problem. */
export function findCases(project: Project, datasets: Dataset[], today: string): Case[] {
  const problems: Problem[] = [];
  const cases = datasets.flatMap((dataset) =>
    subfolders(join(dataset.folder, "tests")).map((name) => readCase(project, dataset, name, today, problems)),
  );
  if (problems.length) throw new ConfigError(problems);
  return cases;
}

function readCase(project: Project, dataset: Dataset, name: string, today: string, problems: Problem[]): Case {
  const place = `datasets/${dataset.id}/tests/${name}`;
  const folder = join(project.folder, place);
  const [report, inConfig] = [reporter(problems, place), reporter(problems, `${place}/${CASE_FILE}`)];
  const config = existsSync(join(folder, CASE_FILE)) ? readConfig(join(folder, CASE_FILE), caseSchema, inConfig) : {};
  const dates = subfolders(folder).filter(isDate);
  checkCase(project, dataset, config, inConfig);
  if (dates.length && config.run_date) inConfig(["run_date"], "is given by the case's dated folders. Remove it.");
  if (isStream(dataset)) report([], "is of a stream, which has no cases. Test the dataset that reads it.");

  const expected = Object.fromEntries(
    dataset.tables.map(({ name }) => [name, dataset.tables.length > 1 ? `expected_${name}.csv` : "expected.csv"]),
  );
  const own = [CASE_FILE, ...Object.values(expected), ...dates];
  const entries = (path: string) => readdirSync(join(folder, path)).filter((entry) => !/^[._]|\.md$/i.test(entry));
  const inputs = (names: string[], start = "") => inputsAmong(dataset, names, start, report);
  const files = inputs(entries(".").filter((entry) => !own.includes(entry)));
  const dated = dates.map((date) => ({ date, files: inputs(entries(date), `${date}/`) }));
  const written = Object.entries(expected).filter(([, file]) => existsSync(join(folder, file)));
  return {
    dataset: dataset.id,
    name,
    folder,
    files,
    snapshots: dated.length ? dated : [{ date: config.run_date ?? today, files: {} }],
    // Among several tables, a case may speak of some.
    expected: written.length ? Object.fromEntries(written) : expected,
    vars: config.vars ?? {},
    types: config.types ?? {},
    error: config.error ?? null,
    is_dated: dated.length > 0 || "run_date" in config,
  };
}

const viewsOf = ({ sources }: Dataset) => sources.flatMap(({ tables }) => tables.map(({ name }) => name));

function checkCase({ config }: Project, dataset: Dataset, own: Partial<CaseConfig>, report: Report): void {
  const defined = Object.keys(config.vars);
  for (const name of Object.keys(own.vars ?? {}).filter((name) => !defined.includes(name)))
    report(["vars", name], undefinedName(name, defined));
  for (const view of Object.keys(own.types ?? {}).filter((view) => !viewsOf(dataset).includes(view)))
    report(["types", view], `is not an input. ${suggest(view, viewsOf(dataset))}`);
}

/** Their paths in the case's folder, by the input that each is for. In bronze they are the source's files, by name. */
function inputsAmong(dataset: Dataset, names: string[], start: string, report: Report): Record<string, string> {
  if (dataset.layer === "bronze") return Object.fromEntries(names.map((name) => [name, start + name]));
  const views = viewsOf(dataset);
  const files = new Map<string, string>();
  for (const name of names) {
    const view = sqlName(/^(.*)\.(csv|jsonl?)$/i.exec(name)?.[1] ?? "").toLowerCase();
    const choices = [...views.map((each) => `${each}.csv`), ...(start ? [] : ["expected.csv", CASE_FILE])];
    if (!views.includes(view))
      report([], `${start}${name} is no input's CSV or JSON file, and no folder of a date. ${suggest(name, choices)}`);
    else if (files.has(view)) report([], `${start}${name} stands beside ${files.get(view)}. Keep one of the two.`);
    else files.set(view, start + name);
  }
  return Object.fromEntries(files);
}
