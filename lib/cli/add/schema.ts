/** `lake add --schema`: writes, or with --update extends, a many-table bronze dataset and its histories. */
import { join } from "node:path";
import { applyEdits, type JSONPath, modify, parse } from "jsonc-parser";
import { jobIdOf } from "../../config/dataset";
import { sqlName } from "../../config/names";
import { suggest } from "../../config/problems";
import type { Project } from "../../config/project";
import { SHARED_SNAPSHOT_URL } from "../../config/read/database-checks";
import { readText } from "../../config/read/read-config";
import { UsageError } from "../../errors";
import { askDatabase, type Login, parseLogin, passwordNotes } from "./connection";
import { configFile } from "./files";
import { schemaSummary } from "./schema-summary";
import { type AddedTable, chooseTables, type SchemaTable } from "./schema-tables";

export interface SchemaOptions {
  name: string;
  schema?: string[];
  table?: string[];
  update?: boolean;
}

interface SchemaProfile {
  tables: SchemaTable[];
  unmatched: string[];
  /** The names of all tables in the schemas. */
  names: string[];
}

/** Maps a path in a config to the entries that the object at that path gains. */
type Additions = [path: string[], entries: Record<string, unknown>][];

const MAX_DESCRIPTION_LENGTH = 2048;

/** Returns the text of each config that is new or has changed, by its path in the project, and a summary to print. */
export async function schemaDatasets(
  folder: string,
  project: Project | undefined,
  source: string | undefined,
  options: SchemaOptions,
) {
  const { name, table: patterns = [] } = options;
  const datasets = project?.datasets ?? [];
  const members = datasets.filter(({ parent }) => parent?.id === `bronze/${name}`);
  const existing = members[0]?.config.database;
  if (options.update && !existing)
    throw new UsageError(
      `--update needs a dataset with database.tables, and the project has no such bronze/${name}. Check --name.`,
    );
  const gold = datasets.find((dataset) => jobIdOf(dataset) === `gold/${name}`);
  if (gold && !gold.parent) throw new UsageError(`gold/${name} has no "histories" to add to. Rename that dataset.`);
  const {
    url = "",
    user,
    password_secret,
  } = { ...existing, ...(source && withoutUndefined(parseLogin(source, name))) };
  const login: Login = { url, user, password_secret: existing?.password_secret ?? password_secret };
  if (!SHARED_SNAPSHOT_URL.test(url))
    throw new UsageError("Only PostgreSQL, MySQL and MariaDB can be added as a whole. Add one table with --table.");

  const qualifiers = patterns.flatMap((pattern) => /^([^.*?"]+)\./.exec(pattern)?.[1] ?? []);
  const listing = {
    schemas: [...new Set([...(options.schema ?? []), ...qualifiers])],
    patterns,
    known: members.map(({ config }) => config.database?.table),
    ignored: existing?.ignored_tables ?? [],
  };
  const profile = await askDatabase<SchemaProfile>(name, login, { listing });
  for (const pattern of profile.unmatched)
    throw new UsageError(`--table "${pattern}" matches no table. ${suggest(pattern, profile.names)}`);

  const others = datasets.filter((dataset) => dataset.layer !== "silver" && dataset.parent?.name !== name);
  const ownTables = datasets.filter(({ parent }) => parent?.name === name).flatMap(({ tables }) => tables);
  const ownNames = ownTables.map(({ key }) => sqlName(key));
  const { added, leftOut } = chooseTables(profile.tables, { datasetName: name, url, ownNames, others });
  // With --update, a table that no --table matches stays new, so that loads go on warning of it.
  const ignored = leftOut.filter(({ kind, is_wanted }) => kind === "table" && (is_wanted || !existing));
  const ignoredNote = `The tables that were left out are listed in database.ignored_tables, so loads do not warn of them. To add one later: lake add --name ${name} --update --table <table>`;
  const notes = [...(ignored.length ? [ignoredNote] : []), ...(existing ? [] : passwordNotes(login))];
  const summary = schemaSummary(added, leftOut, notes);
  if (!added.length && !existing) throw new UsageError(`No table can be added.\n${summary}`);

  const references = (tables: SchemaTable[]) => tables.map(({ reference }) => reference);
  const withHistory = added.filter(({ history }) => history);
  const bronzeFile = existing
    ? readConfigFile(folder, `datasets/bronze/${name}/config.json`)
    : configFile(folder, "bronze", name, { database: login });
  const goldFile = gold
    ? readConfigFile(folder, gold.file)
    : configFile(folder, "gold", name, { source_datasets: [`bronze/${name}`] });
  const files: Record<string, string> = {};
  for (const [path, text] of Object.entries(added.length || ignored.length ? bronzeFile : {})) {
    const edited = addEntries(text, bronzeAdditions(added), !existing);
    files[path] = editIgnoredTables(edited, references(ignored), references(added));
  }
  for (const [path, text] of Object.entries(withHistory.length ? goldFile : {}))
    files[path] = addEntries(text, goldAdditions(withHistory), !gold);
  return { files, summary };
}

const withoutUndefined = (login: Login): Partial<Login> => JSON.parse(JSON.stringify(login));

const readConfigFile = (folder: string, path: string) => ({ [path]: readText(join(folder, path), () => {}) ?? "" });

function byName<Value>(tables: AddedTable[], value: (table: AddedTable) => Value): Record<string, Value> {
  return Object.fromEntries(tables.map((table) => [table.name, value(table)]));
}

const description = (comment?: string | null) => comment?.trim().slice(0, MAX_DESCRIPTION_LENGTH) || undefined;

function bronzeAdditions(tables: AddedTable[]): Additions {
  const columnComments = tables.flatMap(({ name: table, columns }) =>
    columns.map(({ name, comment }) => [`${table}.${name}`, description(comment)]),
  );
  const typesOf = ({ columns }: AddedTable) => Object.fromEntries(columns.map(({ title, type }) => [title, type]));
  return [
    [["database", "tables"], byName(tables, ({ reference }) => reference)],
    [["database", "columns"], byName(tables, typesOf)],
    [["table_descriptions"], byName(tables, ({ comment }) => description(comment))],
    [["column_descriptions"], Object.fromEntries(columnComments)],
  ];
}

/** A history takes the descriptions of its columns from its input. */
const goldAdditions = (tables: AddedTable[]): Additions => [
  [["histories"], byName(tables, ({ history }) => history)],
  [["table_descriptions"], byName(tables, ({ comment }) => description(comment))],
];

const FORMAT = { formattingOptions: { insertSpaces: true, tabSize: 2 } };

/** Adds entries to a config's text, and keeps the rest of the text, including comments. */
function addEntries(text: string, additions: Additions, isNewFile: boolean): string {
  let edited = text;
  for (const [path, entries] of additions) {
    const present = Object.entries(entries).filter(([, value]) => value !== undefined);
    const hasObject = path.reduce((parent, key) => parent?.[key], parse(edited)) !== undefined;
    if (!hasObject && present.length) edited = setValue(edited, path, Object.fromEntries(present), !isNewFile);
    else for (const [key, value] of present.toReversed()) edited = setValue(edited, [...path, key], value, true);
  }
  return edited;
}

/** In an existing object, a new key goes first. At the end, it would separate the last key from its comment. */
function setValue(text: string, path: JSONPath, value: unknown, atStart: boolean): string {
  const getInsertionIndex = atStart ? () => 0 : undefined;
  return applyEdits(text, modify(text, path, value, { ...FORMAT, getInsertionIndex }));
}

function editIgnoredTables(text: string, toAdd: string[], toRemove: string[]): string {
  const path = ["database", "ignored_tables"];
  const listed: string[] | undefined = parse(text).database.ignored_tables;
  if (!listed) return toAdd.length ? setValue(text, path, toAdd, true) : text;
  let edited = text;
  for (const [index, reference] of [...listed.entries()].reverse())
    if (toRemove.includes(reference)) edited = setValue(edited, [...path, index], undefined, true);
  for (const reference of toAdd.filter((candidate) => !listed.includes(candidate)))
    edited = applyEdits(edited, modify(edited, [...path, 0], reference, { ...FORMAT, isArrayInsertion: true }));
  return edited;
}
