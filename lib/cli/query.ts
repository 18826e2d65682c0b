import { once } from "node:events";
import { type Command, Option } from "commander";
import { selectedProject, withBackend } from "./context";
import { outOption, writeResult } from "./out-file";
import { FORMATS, formatResult } from "./query-formats";

export function addQueryCommand(program: Command): void {
  program
    .command("query")
    .summary("query the tables with Athena SQL")
    .description(
      "Run one Athena SQL statement. Tables are named <database>.<table>, and `lake list` shows their names.",
    )
    .argument("<sql>", "a SELECT, DESCRIBE or SHOW statement, in quotes")
    .addOption(new Option("--format <format>", "the output format").choices(FORMATS).default("table"))
    .addOption(new Option("--json", "the same as --format json").implies({ format: "json" }))
    .addOption(outOption())
    .addHelpText(
      "after",
      `\nExamples:
  lake query "SELECT count(*) FROM pp_dw_gold.fda_all_ndcs WHERE status = 'current'"
  lake query "SELECT * FROM pp_dw_gold.fda_all_ndcs WHERE DATE '2026-02-10' BETWEEN active_from AND active_to" --out ndcs.xlsx
  lake query "SELECT * FROM pp_dw_gold.fda_all_ndcs" --out ndcs.parquet`,
    )
    .action((sql: string, { format, out }: { format: (typeof FORMATS)[number]; out?: string }, command: Command) =>
      withBackend(command, selectedProject(command), async (backend) => {
        if (out) return writeResult(backend.query(sql), out, format === "json");
        for await (const text of formatResult(backend.query(sql), format)) {
          if (!process.stdout.write(text)) await once(process.stdout, "drain");
        }
      }),
    );
}
