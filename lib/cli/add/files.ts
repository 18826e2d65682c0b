import { existsSync } from "node:fs";
import { basename, dirname, isAbsolute, join, parse, relative } from "node:path";
import type { Profile, TableProfile } from "../../backends/local/profile";
import { sqlName } from "../../config/names";
import { suggest } from "../../config/problems";
import { isRemote } from "../../config/spec/source-spec";
import { UsageError } from "../../errors";
import { PACKAGE_ROOT } from "../../package-root";

export interface NewDataset {
  /** The project folder. */
  folder: string;
  name: string;
  url: string;
  key: string[];
  /** The config keys that --set provides. */
  settings: Record<string, unknown>;
}

/** Returns a config.json as one entry that maps its path in the project to its text. */
export function configFile(folder: string, layer: string, name: string, keys: object): Record<string, string> {
  const installed = join(folder, "node_modules", "medallion-lake");
  const schema = relative(
    join(folder, "datasets", layer, name),
    join(existsSync(installed) ? installed : PACKAGE_ROOT, "schemas", `${layer}.schema.json`),
  );
  return { [`datasets/${layer}/${name}/config.json`]: formatJson({ $schema: schema, dataset: name, ...keys }) };
}

/** `max_days_ahead: 1` accepts the times of a source whose time zone is ahead of UTC. */
export const historyConfig = (key: string[]) => ({ business_key: key.length > 1 ? key : key[0], max_days_ahead: 1 });

/** Returns the text of each file to write, keyed by its path in the project. */
export function datasetFiles(dataset: NewDataset, profile: Profile): Record<string, string> {
  const { folder, name, url, key, settings } = dataset;
  const names = tableNames(name, profile);
  const config = (layer: string, keys: object) => configFile(folder, layer, name, keys);
  const isOutside = isRemote(url) || relative(folder, url).startsWith("..") || isAbsolute(relative(folder, url));
  const mapping = profile.tables.flatMap((table, index) =>
    patterns(table, profile).map((pattern) => [pattern, names[index]]),
  );
  const keyed = keyedTable(profile);
  const keyedName = keyed && names[profile.tables.indexOf(keyed)];
  const bronze = config("bronze", {
    source_url: isOutside ? url : relative(join(folder, "datasets", "bronze", name), url),
    ...sharedSettings(profile),
    ...settings,
    file_table_mapping: profile.members.length > 1 ? Object.fromEntries(mapping) : undefined,
    column_schema: Object.fromEntries(
      profile.tables.map((table, index) => [names[index], columnSchema(table, settings)]),
    ),
    expectations: keyed && keyGuard(keyed, names.length > 1 ? keyedName : undefined),
  });
  if (!key.length) return bronze;

  if (!keyed?.key) {
    const columns = profile.tables.flatMap((table) => table.columns.map((column) => column.name));
    const unknown = key.find((column) => !columns.includes(column));
    if (!unknown) {
      const problem =
        profile.tables.length > 1
          ? "No table has all of the key's columns"
          : "The newest snapshot with rows lacks a key column";
      throw new UsageError(
        `${problem} (${key.join(", ")}), so nothing was added. Give --key the columns that identify a row.`,
      );
    }
    throw new UsageError(`--key "${unknown}" is not a column, so nothing was added. ${suggest(unknown, columns)}`);
  }
  const { columns } = keyed.key;
  return {
    ...bronze,
    ...config("gold", {
      source_datasets: [`bronze/${name}`],
      temporal_config: historyConfig(columns),
    }),
    ...(names.length > 1 && {
      [`datasets/gold/${name}/transform.sql`]: `SELECT * FROM \`${keyedName}\`\n`,
    }),
  };
}

/** Returns the table to keep a history of. A table in which the key is unique is preferred. */
export const keyedTable = ({ tables }: Profile): TableProfile | undefined =>
  tables.find(({ key }) => key && !key.conflicting) ?? tables.find(({ key }) => key);

/** Fails a load in which a key cannot be cast to its type. The key would be NULL, so its row would look removed. */
function keyGuard({ columns, key }: TableProfile, table?: string): object[] | undefined {
  const condition = columns
    .filter(({ name, type }) => type !== "string" && key?.columns.includes(name))
    .map(({ name }) => `get_json_object(_rescued_data, '$.${name}') IS NULL`)
    .join(" AND ");
  return condition ? [{ name: "key_fits_its_type", table, condition, on_violation: "fail" }] : undefined;
}

/** Returns the settings that all files share. Title lines are detected at each load, because their number may change. */
function sharedSettings({ tables }: Profile): object {
  const found = tables.flatMap((table) => table.found);
  const commonValue = (values: unknown[]) => (new Set(values).size === 1 ? values[0] : undefined);
  const legacyEncodings = found.flatMap(({ encoding }) => (encoding && !encoding.startsWith("utf") ? [encoding] : []));
  const keys = ["delimiter", "records_key", "skip_rows_after_header", "skip_last_rows"] as const;
  return {
    ...Object.fromEntries(keys.map((key) => [key, commonValue(found.map((detected) => detected[key]))])),
    encoding: commonValue(legacyEncodings),
  };
}

function columnSchema({ columns }: TableProfile, settings: NewDataset["settings"]): object {
  return Object.fromEntries(
    columns.map(({ title, name, type, notes, decimal_mark, ...rest }) => [
      title,
      { target_name: name, type, ...rest, decimal_mark: settings.decimal_mark ? undefined : decimal_mark },
    ]),
  );
}

function tableNames(dataset: string, { tables }: Profile): string[] {
  if (tables.length === 1) return [dataset];
  const stems = tables.map(({ files: [file = ""] }) =>
    parse(file)
      .name.toLowerCase()
      .match(/[a-z]+/g)
      ?.join("_"),
  );
  return stems.map((stem, index) => {
    const isUsable = stem && stems.indexOf(stem) === stems.lastIndexOf(stem) && dataset.length + stem.length < 63;
    return `${sqlName(dataset)}_${isUsable ? stem : index + 1}`;
  });
}

/** Returns globs for a table's files. Numbers are usually dates or parts, so they become `*` unless other files then match. */
function patterns({ files, found }: TableProfile, { members }: Profile): string[] {
  const literal = (file: string) => file.replace(/[[*?]/g, "[$&]");
  // A single workbook may have another file name next time, so only its sheet names are matched.
  if (
    found[0]?.format === "workbook" &&
    new Set(members.map(dirname)).size === 1 &&
    !dirname(`${members[0]}`).includes("/")
  )
    return files.map((file) => literal(basename(file)));
  const withWildcards = (file: string) => literal(file).replace(/\d+([-_.]\d+)*/g, "*");
  const others = members.filter((member) => !files.includes(member));
  const wildcardMatches = (file: string, other: string) =>
    new RegExp(`^${file.replace(/\W/g, "\\$&").replace(/\d+((\\[-.]|_)\d+)*/g, "[^/]*")}$`, "i").test(other);
  return [
    ...new Set(
      files.map((file) => (others.some((other) => wildcardMatches(file, other)) ? literal : withWildcards)(file)),
    ),
  ];
}

/** Formats the config with each column's entry on one line. */
function formatJson(value: object): string {
  const text = JSON.stringify(value, (_, member) => member ?? undefined, 2);
  return `${text.replace(/\{\n\s+"target_name": [^}]*\}/g, (column) => column.replace(/\n +/g, " ").replace(/\[ (.*?) \]/g, "[$1]"))}\n`;
}
