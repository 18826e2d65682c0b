import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import type { ArchiveOptions } from "../../archive/archive";
import { profileSource } from "../../backends/local/profile";
import { ConfigError, type Problem, reporter } from "../../config/problems";
import { MAX_NAME_LENGTH } from "../../config/read/dataset-checks";
import { loadProject } from "../../config/read/load-project";
import { checkConfig } from "../../config/read/read-config";
import {
  type BronzeConfig,
  DATASET_SCHEMAS,
  NAME_PATTERN,
  NAME_RULE,
  readingSchema,
} from "../../config/schema/dataset-schema";
import { LakeError, UsageError } from "../../errors";
import { formatCount } from "../../format";
import { withArchiveOptions } from "../backfill/options";
import { type GlobalOptions, repeatable } from "../context";
import { valuesByKey } from "../repeated-options";
import { escapeControls } from "../table";
import { DATABASE_URL, databaseDatasets } from "./database";
import { configFile, datasetFiles } from "./files";
import { inspectSource } from "./source";
import { addSummary, nextSteps } from "./summary";

interface AddOptions extends ArchiveOptions {
  name: string;
  key?: string[];
  set?: string[];
  table?: string;
  json?: boolean;
}

export function addAddCommand(program: Command): void {
  withArchiveOptions(program.command("add"))
    .summary("generate a dataset's config from a file, an archive or a database")
    .description(
      "Profile a source and write the config of bronze/<name>. If there is a key, also write a history table, gold/<name>. No file is overwritten.",
    )
    .argument(
      "[source]",
      "a file, a folder, or an http(s)://, s3://, postgresql:// or mysql:// URL; leave it out with --git, --files or --url",
    )
    .requiredOption("--name <name>", "the dataset's name")
    .option(
      "--key <column>",
      "a business key column, given as its source header or its new column name; repeatable",
      repeatable,
    )
    .option("--table <name>", "the database table to read; its primary key is the default for --key")
    .option("--set <key=value>", "set a bronze config key that controls how the file is parsed; repeatable", repeatable)
    .option("--json", "print the new files and their contents as JSON")
    .addHelpText(
      "after",
      "\nExamples:\n  lake add prices.csv --name prices --key 'Item Code'\n  lake add export.json --name items --set records_key=results\n  lake add --git data/prices.csv --name prices --key code\n  lake add postgresql://lake@db.example.org/shop --table public.items --name items",
    )
    .action(add);
}

async function add(source: string | undefined, options: AddOptions, command: Command): Promise<void> {
  const { name, key = [] } = options;
  const { project = ".", env } = command.optsWithGlobals<GlobalOptions>();
  const folder = resolve(project);
  if (env) throw new UsageError("lake add writes files in the project. Leave out --env, and deploy afterwards.");
  if (!NAME_PATTERN.test(name) || name.length > MAX_NAME_LENGTH) throw new UsageError(`--name "${name}" ${NAME_RULE}`);
  if (!existsSync(folder)) throw new UsageError(`${folder} does not exist. Check --project.`);
  if (existsSync(join(folder, "datasets"))) loadProject(folder);
  const isDatabase = DATABASE_URL.test(source ?? "");
  if (isDatabase && options.set) throw new UsageError("--set applies only to files. Leave it out.");
  if (!isDatabase && options.table) throw new UsageError("--table applies only to a database. Leave it out.");
  const folders = ["bronze", ...(key.length || isDatabase ? ["gold"] : [])].map((layer) =>
    join("datasets", layer, name),
  );
  const existing = folders.find((path) => existsSync(join(folder, path)));
  if (existing)
    throw new UsageError(
      `${existing} already exists, and lake add never overwrites files. Choose another --name, or delete that folder.`,
    );
  const { files, summary, archive } = await (isDatabase ? generateFromDatabase : generateFromFiles)(
    folder,
    source,
    options,
  );
  try {
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text, { flag: "wx" });
    }
    const text = `${summary}\n\n${nextSteps(loadProject(folder), name, Object.keys(files), archive)}`;
    (options.json ? console.error : console.log)(text);
    const written = Object.entries(files).map(([file, content]) => [
      file,
      file.endsWith(".json") ? JSON.parse(content) : content,
    ]);
    if (options.json) console.log(JSON.stringify({ name, files: Object.fromEntries(written) }, null, 2));
  } catch (error) {
    for (const path of folders) rmSync(join(folder, path), { recursive: true, force: true });
    throw error instanceof ConfigError ? new UsageError(`Nothing was added. ${error.message}`) : error;
  }
}

interface GeneratedDatasets {
  /** Maps each file's path in the project to its text. */
  files: Record<string, string>;
  summary: string;
  archive?: string;
}

async function generateFromDatabase(
  folder: string,
  source = "",
  { name, table, key }: AddOptions,
): Promise<GeneratedDatasets> {
  const { layers, summary } = await databaseDatasets(source, name, table, key);
  const files = Object.entries(layers).map(([layer, keys]) => configFile(folder, layer, name, keys));
  return { files: Object.assign({}, ...files), summary };
}

async function generateFromFiles(
  folder: string,
  source: string | undefined,
  options: AddOptions,
): Promise<GeneratedDatasets> {
  const { name, key = [] } = options;
  const settings = parseSettings(options.set ?? []);
  const { url, profile, archive } = await inspectSource(source, options, (source_url, snapshots) =>
    profileSource(bronzeConfig({ ...settings, dataset: name, source_url }), key, snapshots),
  );
  for (const { rows, unparsable, unparsable_example } of profile.tables) {
    // The types would come from the few rows that are left, and the first load would fail.
    if (unparsable > 1 && unparsable * 10 > rows)
      throw new LakeError(
        `${formatCount(unparsable, "row")} of ${(rows + unparsable).toLocaleString("en")} cannot be read, so nothing was added: ${escapeControls(`${unparsable_example}`)}.\n  With lake add, write a setting as --set <key>=<value>.`,
      );
  }
  const files = datasetFiles({ folder, name, url, key, settings }, profile);
  return { files, summary: addSummary(url, profile, archive), archive };
}

/** Parses the --set options. A value that is not valid JSON is read as a string. */
function parseSettings(options: string[]): Record<string, unknown> {
  const allowed = [...Object.keys(readingSchema.shape), "user_agent", "headers", "first_page_only"];
  const pairs = options.map((option): [string, string] => {
    const [, key = "", value = ""] = /^(\w+)=(.*)$/s.exec(option) ?? [];
    if (!allowed.includes(key))
      throw new UsageError(`Write --set as <key>=<value>, with one of these keys: ${allowed.join(", ")}.`);
    return [key, value];
  });
  return Object.fromEntries(
    Object.entries(valuesByKey("--set", pairs)).map(([key, value]) => {
      try {
        return [key, JSON.parse(value)];
      } catch {
        return [key, value === "\\t" ? "\t" : value];
      }
    }),
  );
}

function bronzeConfig(json: Record<string, unknown>): BronzeConfig {
  const problems: Problem[] = [];
  const config = checkConfig(json, DATASET_SCHEMAS.bronze, reporter(problems, "lake add"));
  if (problems.length) throw new ConfigError(problems);
  return config as BronzeConfig;
}
