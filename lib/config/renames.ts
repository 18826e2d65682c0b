/**
 * Returns a column's name followed by each later name from `renamed_columns`, in lower case. If the renames form a
 * cycle, the list ends with the first repeated name.
 */
export function renameChain(column: string, renames: Record<string, string> = {}): string[] {
  const next = new Map(Object.entries(renames).map(([old, name]) => [old.toLowerCase(), name.toLowerCase()]));
  const names = [column.toLowerCase()];
  for (let name = next.get(column.toLowerCase()); name && name !== names.at(-1); name = next.get(name)) {
    names.push(name);
    if (names.length > new Set(names).size) break;
  }
  return names;
}

export const latestColumnName = (column: string, renames?: Record<string, string>) =>
  renameChain(column, renames).at(-1) ?? "";

/** Returns every name that the column has had, oldest first. */
export function allColumnNames(column: string, renames: Record<string, string> = {}): string[] {
  const chains = [...Object.keys(renames), column].map((name) => renameChain(name, renames));
  const matching = chains.filter((names) => names.at(-1) === latestColumnName(column, renames));
  return [...new Set(matching.sort((a, b) => b.length - a.length).flat())];
}
