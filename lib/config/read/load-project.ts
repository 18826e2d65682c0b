import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { UsageError } from "../../errors";
import { checkParameters } from "../code/checks";
import { ConfigError, type Problem, reporter } from "../problems";
import type { Project } from "../project";
import { type RootConfig, rootSchema } from "../schema/root-schema";
import { checkEnvironments } from "./environment-checks";
import { findDatasets } from "./find-datasets";
import { linkDatasets } from "./link";
import { readConfig } from "./read-config";

/** Reads and checks a whole project. Throws one ConfigError that lists every problem. */
export function loadProject(path: string): Project {
  const folder = resolve(path);
  const file = join(folder, "config.json");
  if (!existsSync(file) && !existsSync(join(folder, "datasets"))) {
    throw new UsageError(
      `${folder} has no config.json and no datasets folder. Go to a project, give --project DIR, or start one with: lake init`,
    );
  }
  const problems: Problem[] = [];
  const config = existsSync(file)
    ? readConfig(file, rootSchema, reporter(problems, "config.json"))
    : rootSchema.parse({});
  const datasets = linkDatasets(findDatasets(folder, problems), problems);
  checkEnvironments(config, datasets, reporter(problems, "config.json"));
  checkParameters(config, datasets, problems);
  if (problems.length) throw new ConfigError(problems);
  return { folder, config: config as RootConfig, datasets };
}
