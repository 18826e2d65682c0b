// Tests the `lake backfill` and `lake rebuild` commands. test_backfill.py tests their jobs.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createArchiveRepository, REAL_ARCHIVE } from "../../scripts/real-archive";
import { holdLock } from "../support/locks";
import { lake, query, start, startLake, succeeded, temporaryFolder, until, writeProject } from "../support/project";

jest.setTimeout(900_000);
holdLock("spark");
afterEach(() => lake(writeProject({}), ["stop"]));

const MODEL = `
import csv, datetime, json, pathlib, sys

versions, running = [], {}
for file in sorted(pathlib.Path(sys.argv[1]).iterdir())[1:]:
    date, (_, *lines) = file.stem[-10:], csv.reader(file.read_text().splitlines())
    rows = {line[0].strip(): [cell.strip() or None for cell in [*line, *[""] * 8][1:5]] for line in lines if line}
    for key in [key for key in running if rows.get(key) != running[key][1:5]]:
        running.pop(key)[-1] = str(datetime.date.fromisoformat(date) - datetime.timedelta(1))
    for key in rows.keys() - running.keys():
        running[key] = [key, *rows[key], date, "9999-12-31"]
        versions.append(running[key])
print(json.dumps(versions))
`;

(existsSync(REAL_ARCHIVE) ? test : test.skip)(
  "[release] a backfill and a rebuild of a real git archive both match a simple reference model",
  async () => {
    const project = writeProject({});
    const { files, tracked } = createArchiveRepository(temporaryFolder());
    const run = async (...args) => succeeded(await lake(project, args));
    const [, command] = /npx lake (backfill .*)/.exec(
      await run("add", "--git", tracked, "--name", "sp", "--key", "Symbol", "--set", "short_rows=true"),
    );
    const columns = "symbol, security, gics_sector, gics_sub_industry, headquarters_location";
    writeFileSync(join(project, "datasets/gold/sp/transform.sql"), `SELECT ${columns} FROM sp`);
    const history = async () =>
      (await query(project, `SELECT ${columns}, active_from, active_to FROM pp_dw_gold.sp`)).map(Object.values).sort();

    // The first attempt is interrupted once bronze has staged its first batch.
    const killed = startLake(project, command.split(" "));
    await until(() => existsSync(join(project, ".lake/series/bronze-sp/index.json")));
    killed.child.kill("SIGINT");
    await killed.done;
    const index = () => JSON.parse(readFileSync(join(project, ".lake/series/bronze-sp/index.json"), "utf8")).snapshots;
    const staged = index()["2013-02-10"];
    const again = startLake(project, command.split(" "));
    await until(() => again.output.stderr.includes("gold/sp:"));
    expect(index()["2013-02-10"]).toEqual(staged);
    expect(succeeded(await again.done)).toMatch(
      /skipped 1 date that failed:\n {2}2012-12-27: 3 of 500 rows .* cannot be read/,
    );

    const model = JSON.parse(succeeded(await start("python3", ["-c", MODEL, files]).done)).sort();
    expect(await history()).toEqual(model);
    expect(readdirSync(join(project, ".lake/series"), { recursive: true })).toEqual([]);
    expect(await run("rebuild", "sp")).toContain(`versions: ${model.length} unchanged, 0 removed, 0 added`);
    expect(await history()).toEqual(model);
  },
);

test("[release] a late load repairs a join, and dry runs of a backfill and a rebuild write nothing", async () => {
  const project = writeProject({
    "bronze/a": { source_url: "a.csv" },
    "bronze/a/a.csv": "k,v\n1,first",
    "bronze/b": { source_url: "b.csv" },
    "bronze/b/b.csv": "k,w\n1,x",
    "late.csv": "k,v\n1,late",
    "next.csv": "k,w\n1,y",
    "gold/both": { source_datasets: ["a", "b"], temporal_config: { business_key: "k" } },
    "gold/both/transform.sql": "SELECT k, v, w FROM a JOIN b USING (k)",
  });
  const run = (command) => lake(project, [...command.split(" "), "--warm"]);
  const history = async () =>
    (await query(project, "SELECT v, w, active_from FROM pp_dw_gold.both ORDER BY 3")).map((row) =>
      Object.values(row).join(" "),
    );
  succeeded(await run("run --date 2026-01-01"));
  succeeded(await run("run b --date 2026-01-05 --source b=next.csv"));
  expect(succeeded(await run("run a --date 2026-01-03 --source a=late.csv"))).toMatch(/gold\/both +revised 2 dates/);
  const repaired = ["first x 2026-01-01", "late x 2026-01-03", "late y 2026-01-05"];
  expect(await history()).toEqual(repaired);

  writeProject(
    { "gold/both/transform.sql": "SELECT k, v, replace(w, 'y', 'z') AS w FROM a JOIN b USING (k)" },
    project,
  );
  expect(succeeded(await run("backfill a --raw --from 2026-01-03 --dry-run"))).toMatch(/2026-01-05 +1 +0 +1 +0/);
  expect(succeeded(await run("rebuild both --dry-run"))).toContain("2 unchanged, 1 removed, 1 added");
  expect(await history()).toEqual(repaired);
});
