import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { parse } from "jsonc-parser";
import type { ArchiveOptions } from "../../archive/archive";
import { profileSource } from "../../backends/local/profile";
import { ConfigError, type Problem, reporter } from "../../config/problems";
import type { Project } from "../../config/project";
import { MAX_NAME_LENGTH } from "../../config/read/dataset-checks";
import { loadProject } from "../../config/read/load-project";
import { checkConfig } from "../../config/read/read-config";
import { type BronzeConfig, DATASET_SCHEMAS, readingSchema } from "../../config/schema/dataset-schema";
import { NAME_PATTERN, NAME_RULE } from "../../config/schema/fields";
import { LakeError, UsageError } from "../../errors";
import { formatCount } from "../../format";
import { withArchiveOptions } from "../backfill/options";
import { type GlobalOptions, repeatable } from "../context";
import { valuesByKey } from "../repeated-options";
import { escapeControls } from "../table";
import { DATABASE_URL } from "./connection";
import { databaseDatasets } from "./database";
import { configFile, datasetFiles } from "./files";
import { type SchemaOptions, schemaDatasets } from "./schema";
import { inspectSource } from "./source";
import { addSummary, nextSteps } from "./summary";

interface AddOptions extends ArchiveOptions, SchemaOptions {
  key?: string[];
  set?: string[];
  json?: boolean;
}

export function addAddCommand(program: Command): void {
  withArchiveOptions(program.command("add"))
    .summary("generate a dataset's config from a file, an archive or a database")
    .description(
      "Profile a source and write the config of bronze/<name>. If there is a key, also write a history table, gold/<name>. With --schema, write both for all tables of a database. Only --update changes an existing file.",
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
    .option(
      "--table <name>",
      "the database table to read, whose primary key is the default for --key; repeat it or give a glob to read many tables",
      repeatable,
    )
    .option("--schema <name>", "read all tables of this database schema in one snapshot; repeatable", repeatable)
    .option("--update", "add the database's new tables to an existing dataset, and keep the rest of its config")
    .option("--set <key=value>", "set a bronze config key that controls how the file is parsed; repeatable", repeatable)
    .option("--json", "print the new files and their contents as JSON")
    .addHelpText(
      "after",
      "\nExamples:\n  lake add prices.csv --name prices --key 'Item Code'\n  lake add export.json --name items --set records_key=results\n  lake add --git data/prices.csv --name prices --key code\n  lake add postgresql://lake@db.example.org/shop --table public.items --name items\n  lake add postgresql://lake@db.example.org/shop --schema public --name shop\n  lake add --name shop --update",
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
  const existingProject = existsSync(join(folder, "datasets")) ? loadProject(folder) : undefined;
  const kind = sourceKind(source, options);
  const folders = ["bronze", ...(key.length || kind !== "files" ? ["gold"] : [])].map((layer) =>
    join("datasets", layer, name),
  );
  const existing = folders.find((path) => existsSync(join(folder, path)));
  if (existing && !options.update)
    throw new UsageError(
      `${existing} already exists, and lake add never overwrites files. Choose another --name, or delete that folder.${kind === "schema" ? " To add new tables to it, give --update." : ""}`,
    );
  const generate = {
    files: () => generateFromFiles(folder, source, options),
    table: () => generateFromDatabase(folder, source, options),
    schema: (): Promise<GeneratedDatasets> => schemaDatasets(folder, existingProject, source, options),
  }[kind];
  const { files, summary, archive } = await generate();
  const paths = Object.keys(files);
  const updated = writeIfValid(folder, files);
  const text = paths.length ? `${summary}\n\n${nextSteps(updated, name, paths, archive)}` : summary;
  (options.json ? console.error : console.log)(text);
  const written = Object.entries(files).map(([file, content]) => [
    file,
    file.endsWith(".json") ? parse(content) : content,
  ]);
  if (options.json) console.log(JSON.stringify({ name, files: Object.fromEntries(written) }, null, 2));
}

/** One --table without a glob, and without --schema, gives a one-table dataset. */
function sourceKind(source: string | undefined, { table = [], schema, update, key, set }: AddOptions) {
  if (!DATABASE_URL.test(source ?? "") && !(update && !source)) {
    for (const [option, value] of Object.entries({ table: table.length, schema, update }))
      if (value) throw new UsageError(`--${option} applies only to a database. Leave it out.`);
    return "files";
  }
  if (set) throw new UsageError("--set applies only to files. Leave it out.");
  if (!(schema || update || table.length > 1 || table.some((name) => /^[^"`]*[*?]/.test(name)))) return "table";
  if (key)
    throw new UsageError('--key applies to one table. Leave it out, and edit the keys in "histories" afterwards.');
  return "schema";
}

/** Writes the files and returns the project. If that fails, or the project is then invalid, every file is put back. */
function writeIfValid(folder: string, files: Record<string, string>): Project {
  const undoSteps: (() => void)[] = [];
  try {
    for (const [name, text] of Object.entries(files)) {
      const path = join(folder, name);
      const isNewFolder = !existsSync(dirname(path));
      const old = existsSync(path) ? readFileSync(path) : undefined;
      undoSteps.unshift(() =>
        old ? writeFileSync(path, old) : rmSync(isNewFolder ? dirname(path) : path, { recursive: true, force: true }),
      );
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text);
    }
    return loadProject(folder);
  } catch (error) {
    for (const undo of undoSteps) undo();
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
  const { layers, summary } = await databaseDatasets(source, name, table?.[0], key);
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
