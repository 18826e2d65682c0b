import { version } from "../../../package.json";
import { clockWarnings, readsEarlierVersions } from "../code/checks";
import type { Dataset, Table } from "../dataset";
import { isRegisteredByJob, isStream, storageIdOf } from "../dataset";
import type { Deployment } from "../environment";
import { appendsOrUpserts, changesSpec, grainOf, incrementalInputs } from "../flow";
import { withDownstream } from "../graph";
import type { Job } from "../jobs";
import { crawlerName, databaseName, quarantineName, quarantinePath, resultsPath, seriesPath } from "../names";
import type { Project } from "../project";
import { ownEntry } from "../read/members";
import { allColumnNames, latestColumnName } from "../renames";
import { MAINTENANCE_DEFAULTS } from "../schema/job-schema";
import type { JobSpec, ManyTableSpec, TableSpec } from "./job-types";
import { columnSpec } from "./reading-spec";
import { excludedColumns, sensitiveColumns, withoutExcluded } from "./sensitive-columns";
import { sourceSpec, withDmsDefaults } from "./source-spec";

/** Builds the job spec, which is all that the Python runtime knows about a dataset. Local and Glue runs share it. */
export function jobSpec(project: Project | Deployment, dataset: Dataset): JobSpec {
  const { schedule, ...maintenance } = project.config.maintenance;
  const { pii, masked } = sensitiveColumns(project, dataset);
  return {
    id: dataset.id,
    product_version: version,
    config_file: dataset.file,
    description: dataset.config.description || null,
    results_path: resultsPath(dataset.id),
    series_path: seriesPath(dataset.id),
    database: databaseName(project.config.database_prefix, dataset.layer),
    tables: dataset.tables.map((table) => tableSpec(project, dataset, table)),
    reads: inputKind(dataset),
    grain: grainOf(project.datasets, dataset),
    keeps_dates: withDownstream(project.datasets, [dataset]).some(
      ({ config }) => config.temporal_config || config.key_columns,
    ),
    source: dataset.layer === "bronze" ? sourceSpec(project, dataset) : null,
    inputs: dataset.inputs.map(({ source: { id, config, parent }, table }) => ({
      dataset: id,
      view: table.name,
      path: table.path,
      history: Boolean(config.temporal_config),
      whole_history: Boolean(config.temporal_config) && readsEarlierVersions(dataset),
      gained: incrementalInputs(dataset).some((stream) => stream.id === id),
      series_path: seriesPath(id),
      ...(parent && { parent: { id: parent.id, results_path: resultsPath(parent.id) } }),
    })),
    transform: dataset.transform ?? null,
    env: "environment" in project ? project.environment.name : "local",
    vars: project.config.vars,
    warnings: clockWarnings(project.datasets, dataset),
    write: writeSpec(dataset),
    maintenance: { ...MAINTENANCE_DEFAULTS, ...maintenance, ...dataset.config.maintenance },
    dynamodb: dynamoSpec(dataset),
    declared_pii_columns: dataset.parent ? [] : (dataset.config.pii_columns ?? []),
    pii_columns: pii,
    masked_columns: masked,
  };
}

/** Builds the spec of a many-table dataset's job, for the given members. */
export function manyTableSpec(project: Project | Deployment, { id, config, datasets }: Job): ManyTableSpec {
  const [{ parent }] = datasets;
  const allMembers = project.datasets.filter((dataset) => dataset.parent?.id === id);
  return {
    id,
    results_path: resultsPath(id),
    series_path: seriesPath(id),
    members: datasets.map((member) => jobSpec(project, member)),
    member_count: allMembers.length,
    pii_columns: parent?.pii_columns ?? [],
    exclude_columns: parent?.exclude_columns ?? [],
    max_unchanged_days: parent?.max_unchanged_days ?? null,
    database_tables: Object.fromEntries(allMembers.flatMap(databaseTableEntry)),
    ignored_tables: config.database?.ignored_tables ?? [],
  };
}

function databaseTableEntry({ config: { database, column_schema = {} } }: Dataset): [string, string[]][] {
  const renamed = Object.values(column_schema).flatMap((columns) => Object.values(columns));
  const names = [...Object.keys(database?.columns ?? {}), ...renamed.map(({ target_name }) => target_name)];
  return database?.table ? [[database.table, names]] : [];
}

function inputKind(dataset: Dataset): JobSpec["reads"] {
  if (dataset.layer !== "bronze")
    return appendsOrUpserts(dataset) || incrementalInputs(dataset).length ? "batches" : "tables";
  return (["kafka", "incoming_files", "database"] as const).find((key) => dataset.config[key]) ?? "files";
}

function tableSpec(project: Project, dataset: Dataset, table: Table): TableSpec {
  const { key, name, path } = table;
  const { id, layer, config, tables } = dataset;
  const expectations = (config.expectations ?? [])
    .filter(({ table = key }) => table === key || table === name)
    .map(({ name, condition = null, unique, min_rows = null, on_violation }) => {
      return { name, condition, unique: unique ? [unique].flat() : null, min_rows, on_violation };
    });
  const rejectsRows =
    layer === "bronze" || changesSpec(dataset) || expectations.some(({ on_violation }) => on_violation === "drop");
  return {
    name,
    path,
    crawler:
      config.catalog === "declared" || isRegisteredByJob(dataset)
        ? null
        : crawlerName(project.config.etl_resource_prefix, id, tables.length > 1 ? name : undefined),
    quarantine: rejectsRows ? { name: quarantineName(name), path: quarantinePath(storageIdOf(dataset), name) } : null,
    expectations,
    files: Object.entries(config.file_table_mapping ?? {}).flatMap(([file, table]) => (table === key ? [file] : [])),
    optional: config.optional_tables?.includes(key) ?? false,
    columns: Object.entries(ownEntry(config.column_schema, key) ?? {}).map(([header, column]) =>
      columnSpec(header, column, withDmsDefaults(config)),
    ),
    column_descriptions: withoutExcluded(columnDescriptions(dataset, [key, name]), dataset, table),
    ...(isRegisteredByJob(dataset) && { is_registered_by_job: true }),
    ...(config.exclude_columns?.length && { excluded_columns: excludedColumns(dataset, table) }),
  };
}

/** Returns one table's column descriptions. A `<table>.<column>` key overrides a plain `<column>` key. */
function columnDescriptions({ config, tables }: Dataset, tableNames: string[]): Record<string, string> {
  const names = tables.flatMap(({ key, name }) => [key, name]);
  const entries = Object.entries(config.column_descriptions ?? {}).map(([key, text]) => {
    const table = names.find((name) => key.toLowerCase().startsWith(`${name}.`));
    return { table, column: key.slice(table ? table.length + 1 : 0).toLowerCase(), text };
  });
  const chosen = [
    ...entries.filter(({ table }) => !table),
    ...entries.filter(({ table = "" }) => tableNames.includes(table)),
  ];
  return Object.fromEntries(chosen.map(({ column, text }) => [column, text]));
}

function dynamoSpec({ config: { dynamodb_sync: sync, temporal_config: history } }: Dataset): JobSpec["dynamodb"] {
  if (!sync) return null;
  const renames = history?.renamed_columns;
  const [first = "", ...rest] = [history?.business_key ?? sync.key ?? []]
    .flat()
    .map((name) => latestColumnName(name, renames));
  // DynamoDB cannot rename a key attribute, so the attribute keeps the column's oldest name.
  const attribute = (columns: string[]) => columns.map((name) => allColumnNames(name, renames)[0]).join("#");
  const parts = rest.length ? [[first], rest] : [[first]];
  return { table: sync.table, key: Object.fromEntries(parts.map((columns) => [attribute(columns), columns])) };
}

function writeSpec(dataset: Dataset): JobSpec["write"] {
  const { layer, config } = dataset;
  const { partition_columns = [], key_columns = [], strict_schema = false } = config;
  const deletion_vectors = config.catalog !== "crawler";
  if (isStream(dataset) || appendsOrUpserts(dataset))
    return {
      mode: "stream",
      partition_columns,
      key_columns,
      strict_schema,
      ...(layer === "gold" && { deletion_vectors }),
    };
  if (layer !== "gold") return { mode: "overwrite" };
  if (!config.temporal_config) return { mode: "merge", deletion_vectors };
  const {
    business_key: key,
    business_columns = null,
    max_changed_percent = null,
    grain,
    max_days_ahead,
    ...rest
  } = config.temporal_config;
  return {
    mode: "history",
    deletion_vectors,
    business_key: [key].flat(),
    business_columns,
    max_changed_percent,
    ...rest,
    changes: changesSpec(dataset),
    ...(dataset.parent &&
      dataset.sources.some((source) => source.parent && source.config.database) && { may_stay_empty: true }),
  };
}

/** Returns every table that a query can read, including quarantine tables. */
export function catalogTables(project: Project): { dataset: string; database: string; name: string; path: string }[] {
  return project.datasets.flatMap((dataset) => {
    const { id, database, tables } = jobSpec(project, dataset);
    return tables
      .flatMap((table) => (table.quarantine ? [table, table.quarantine] : [table]))
      .map(({ name, path }) => ({ dataset: id, database, name, path }));
  });
}
