import type { Dataset, UserCode } from "../dataset";
import { withDownstream } from "../graph";
import { datasetReporter, type Problem, reporter, suggest } from "../problems";
import { BUILT_IN_PARAMETERS, type RootConfig } from "../schema/root-schema";
import { findClockCalls, findParameters } from "./scan";

/**
 * Reports each parameter that the project's top-level vars do not define. A top-level value guarantees that the
 * parameter has a value in every environment and in local runs.
 */
export function checkParameters({ vars, environments }: Partial<RootConfig>, datasets: Dataset[], problems: Problem[]) {
  if (!vars) return;
  const defined = Object.keys(vars);
  const definedInSql = [...BUILT_IN_PARAMETERS, ...defined];
  for (const [environment, settings] of Object.entries(environments ?? {})) {
    for (const name of Object.keys(settings.vars).filter((name) => !defined.includes(name)))
      reporter(problems, "config.json")(
        ["environments", environment, "vars", name],
        undefinedVarMessage(name, defined),
      );
  }
  for (const dataset of datasets) {
    const { config, transform, fetch } = dataset;
    const report = datasetReporter(problems, dataset);
    for (const code of [transform, fetch].filter((candidate) => candidate !== undefined)) {
      const known = code.language === "sql" ? definedInSql : defined;
      for (const { name, line } of findParameters(code).filter(({ name }) => !known.includes(name)))
        reporter(problems, code.file)([], `line ${line}: ${undefinedVarMessage(name, known)}`);
    }
    const deleteCondition = { language: "sql", text: config.temporal_config?.changes?.deleted_when ?? "" } as const;
    for (const { name } of findParameters(deleteCondition).filter(({ name }) => !definedInSql.includes(name)))
      report(["temporal_config", "changes", "deleted_when"], undefinedVarMessage(name, definedInSql));
    for (const [index, { name: expectation, condition: text = "" }] of (config.expectations ?? []).entries()) {
      // A member has only its own expectations, so the index would not be the one in the file.
      const path = ["expectations", dataset.parent ? expectation : index, "condition"];
      for (const { name } of findParameters({ language: "sql", text }).filter(
        ({ name }) => !definedInSql.includes(name),
      ))
        report(path, undefinedVarMessage(name, definedInSql));
    }
  }
}

export const undefinedVarMessage = (name: string, known: string[]): string =>
  `"${name}" is not defined. Add it to the top-level "vars" of the project's config.json.${known.length ? ` ${suggest(name, known)}` : ""}`;

/**
 * Returns a warning for each use of the current date or time upstream of a history. A history records a transform's
 * result for a past date as the state on that date, so the result must not depend on when the transform runs.
 */
export function clockWarnings(datasets: Dataset[], dataset: Dataset): string[] {
  const history = withDownstream(datasets, [dataset]).find(({ config }) => config.temporal_config);
  if (!history) return [];
  const { transform, config } = dataset;
  const inFiles = codeFiles(transform).flatMap((code) =>
    findClockCalls(code).map(({ name, line }) => [
      `${code.file}:${line}`,
      name,
      code.language === "sql" ? ":" : "context.",
    ]),
  );
  const inExpectations = (config.expectations ?? [])
    .filter(({ on_violation }) => on_violation === "drop")
    .flatMap(({ name: expectation, condition: text = "" }) =>
      findClockCalls({ language: "sql", text }).map(({ name }) => [`The expectation "${expectation}"`, name, ":"]),
    );
  return [...inFiles, ...inExpectations].map(
    ([location, name, prefix]) =>
      `${location} uses ${name}, so a load for a past date would write today's result into the history of ${history.id}. Use ${prefix}run_date.`,
  );
}

/** Matches the audit columns of a history, but not the parameter `:run_date` or `context.run_date`. */
const AUDIT_COLUMN = /\b(active_from|active_to|version_id|updated_at|run_id|source_file|(?<!:|context\.)run_date)\b/i;

/** Matches every star that is not a multiplication or `count(*)`, and `TABLE name`, which implies a star. */
const SELECTS_ALL = /(?<!count\s*\(\s*)\*\s*([,)]|--|\/\*|(from|except)\b)|\btable\s/i;

/**
 * Returns whether the dataset's rows for a date may depend on the earlier dates of a history that it reads. They do
 * through the `_history` view, and through the audit columns that say when a version began or ended.
 */
export function readsEarlierVersions({ transform, config }: Dataset): boolean {
  const text = codeFiles(transform)
    .map((code) => code.text)
    .join("\n");
  if (/_history\b/i.test(text) || AUDIT_COLUMN.test(text)) return true;
  // A table without history keeps the audit columns that its transform passes on without naming them.
  return !config.temporal_config && (transform?.language === "python" || SELECTS_ALL.test(text));
}

/** Returns the transform and the Python modules that it may import. */
function codeFiles(transform: UserCode | undefined): Omit<UserCode, "modules">[] {
  const modules = Object.entries(transform?.modules ?? {})
    .filter(([path]) => path.endsWith(".py"))
    .map(([path, text]) => ({
      language: "python" as const,
      file: `python/${path}`,
      text: Buffer.from(text, "base64").toString(),
    }));
  return transform ? [transform, ...modules] : [];
}
