import { suggest } from "../../config/problems";
import { UsageError } from "../../errors";
import { formatTable } from "../table";
import { askDatabase, parseLogin, passwordNotes, type TableDescription } from "./connection";
import { historyConfig } from "./files";

/** Returns the bronze and gold config for a database table, and a summary to print. */
export async function databaseDatasets(source: string, name: string, table?: string, keyOptions: string[] = []) {
  const login = parseLogin(source, name);
  if (!table) throw new UsageError("Say which tables to read, as in --schema public or --table public.items.");
  const database = { ...login, table };
  const { columns, key: primaryKey, renamed_columns } = await askDatabase<TableDescription>(name, database);

  const newNames = new Map(Object.entries(renamed_columns));
  const requestedKey = keyOptions.map((keyName) => {
    const column = columns.find(
      ({ title, name }) => keyName === title || [name, newNames.get(name)].includes(keyName.toLowerCase()),
    );
    if (!column)
      throw new UsageError(
        `--key "${keyName}" is not a column. ${suggest(
          keyName,
          columns.map(({ name }) => name),
        )}`,
      );
    return column.name;
  });
  const key = (requestedKey.length ? requestedKey : primaryKey).map((keyName) => newNames.get(keyName) ?? keyName);
  const notes = [
    formatTable(
      ["in the database", "column", "type"],
      columns.map(({ title, name, type }) => [title, name, type]),
    ),
    key.length
      ? `The key is ${key.join(", ")}.`
      : "The table has no primary key. To keep history, add the table again with --key.",
    ...(key.length ? [...newNames] : []).map(
      ([old, next]) => `The column ${old} is renamed to ${next} in gold, because a history reserves the name ${old}.`,
    ),
    ...passwordNotes(login),
  ];
  const types = Object.fromEntries(columns.map(({ title, type }) => [title, type]));
  const history = {
    source_datasets: [`bronze/${name}`],
    temporal_config: { ...historyConfig(key), ...(newNames.size && { renamed_columns }) },
  };
  return {
    layers: { bronze: { database: { ...database, columns: types } }, ...(key.length && { gold: history }) },
    summary: notes.join("\n"),
  };
}
