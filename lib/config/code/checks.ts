import type { Dataset } from "../dataset";
import { withDownstream } from "../graph";
import { type Problem, reporter, suggest } from "../problems";
import { BUILT_IN_PARAMETERS, type RootConfig } from "../schema/root-schema";
import { clocksIn, parametersIn } from "./scan";

/** Every name has a value in the root, so that it has one in each environment and on this machine. */
export function checkParameters({ vars, environments }: Partial<RootConfig>, datasets: Dataset[], problems: Problem[]) {
  if (!vars) return;
  const [defined, inSql] = [Object.keys(vars), [...BUILT_IN_PARAMETERS, ...Object.keys(vars)]];
  for (const [environment, own] of Object.entries(environments ?? {})) {
    for (const name of Object.keys(own.vars).filter((name) => !defined.includes(name)))
      reporter(problems, "config.json")(["environments", environment, "vars", name], undefinedName(name, defined));
  }
  for (const { file, config, transform, fetch } of datasets) {
    for (const code of [transform, fetch].filter((each) => each !== undefined)) {
      const known = code.language === "sql" ? inSql : defined;
      for (const { name, line } of parametersIn(code).filter(({ name }) => !known.includes(name)))
        reporter(problems, code.file)([], `line ${line}: ${undefinedName(name, known)}`);
    }
    const deletes = { language: "sql", text: config.temporal_config?.changes?.deleted_when ?? "" } as const;
    for (const { name } of parametersIn(deletes).filter(({ name }) => !inSql.includes(name)))
      reporter(problems, file)(["temporal_config", "changes", "deleted_when"], undefinedName(name, inSql));
    for (const [index, { condition: text = "" }] of (config.expectations ?? []).entries()) {
      for (const { name } of parametersIn({ language: "sql", text }).filter(({ name }) => !inSql.includes(name)))
        reporter(problems, file)(["expectations", index, "condition"], undefinedName(name, inSql));
    }
  }
}

export const undefinedName = (name: string, known: string[]): string =>
  `"${name}" is not defined. Add it to the top-level "vars" of the project's config.json.${known.length ? ` ${suggest(name, known)}` : ""}`;

/** A history takes what a transform gives for a past date as true of that date. */
export function clockWarnings(datasets: Dataset[], dataset: Dataset): string[] {
  const history = withDownstream(datasets, [dataset]).find(({ config }) => config.temporal_config);
  if (!history) return [];
  const { transform, config } = dataset;
  const modules = Object.entries(transform?.modules ?? {})
    .filter(([path]) => path.endsWith(".py"))
    .map(([path, text]) => ({
      language: "python" as const,
      file: `python/${path}`,
      text: Buffer.from(text, "base64").toString(),
    }));
  const inFiles = (transform ? [transform, ...modules] : []).flatMap((code) =>
    clocksIn(code).map(({ name, line }) => [`${code.file}:${line}`, name, code.language === "sql" ? ":" : "context."]),
  );
  const inRules = (config.expectations ?? [])
    .filter(({ on_violation }) => on_violation === "drop")
    .flatMap(({ name: rule, condition: text = "" }) =>
      clocksIn({ language: "sql", text }).map(({ name }) => [`The expectation "${rule}"`, name, ":"]),
    );
  return [...inFiles, ...inRules].map(
    ([place, name, start]) =>
      `${place} uses ${name}, so a load for a past date would put today's answer into the history of ${history.id}. Use ${start}run_date.`,
  );
}
