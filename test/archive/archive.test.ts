import { execFileSync } from "node:child_process";
import { readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { listArchive } from "../../lib/archive/archive";
import { parsePathDates } from "../../lib/archive/named-dates";
import { commitAll } from "../../scripts/real-archive";
import { bronze, lake, succeeded, temporaryFolder, writeProject } from "../support/project";

test.each([
  [
    ["prices-2026-01-05.csv", "2026.1.6/a.csv", "x_20260107T1200.zip", "20260108120000.csv", "README.md"],
    "01-05 01-06 01-07 01-08",
  ],
  [["year=2026/month=01/day=05/part-0.parquet", "2026/01/06/a.csv", "2026/2026-01-07.csv"], "01-05 01-06 01-07"],
  [["5 Jan 2026.xlsx", "January 6, 2026.xlsx", "07JAN2026.csv"], "01-05 01-06 01-07"],
  [["01-02-2026.csv", "25-02-2026.csv", "03-03-2026.csv"], "02-01 02-25 03-03"],
  [["2026-01.csv", "Feb 2026.csv", "202603.csv"], "01-01 02-01 03-01"],
  [["v2-260105.csv"], "01-05", "yyMMdd"],
  [["as-of-20260105-made-20260107.csv"], "01-05", "'as-of-'yyyyMMdd"],
])("%j are dated by their names", (...[paths, days, format]) => {
  expect([...parsePathDates(paths, format).values()]).toEqual(days.split(" ").map((day) => `2026-${day}`));
});

test.each([
  ["a-2026-01-05_0930.csv", "2026-01-05T09:30:00.000Z"],
  ["20260105202601.csv", "2026-01-05T20:26:01.000Z"],
  ["2026-01-05/20-26/a.csv", "2026-01-05T20:26:00.000Z"],
  ["2026-01-05/2026-01-05.csv", "2026-01-05T00:00:00.000Z"],
  ["2026-01-05/20260105.csv", "2026-01-05T00:00:00.000Z"],
])("the time is read from %s", (path, moment) => {
  expect(new Date(parsePathDates([path], undefined, true).get(path)).toISOString()).toBe(moment);
});

const times = (paths, format?) =>
  [...parsePathDates(paths, format, true).values()].map((date) => new Date(date).toISOString().slice(8, 19)).join(" ");

test.each([
  ["2026-01-05T01:15:00-05:00.csv", "05T06:15:00"],
  ["2026-01-05T01:15-05:00.csv", "05T06:15:00"],
  ["2026-01-05T01:15:00.123+05:30/a.csv", "04T19:45:00"],
  ["2026-01-05T23-15-00-05-00.csv", "06T04:15:00"],
  ["2026-01-05T01_15_00+01_00.csv", "05T00:15:00"],
  ["20260105T011500-0500.csv", "05T06:15:00"],
  ["20260105T0115-0500.csv", "05T06:15:00"],
  ["2026-01-05 01:15:00-05.csv", "05T06:15:00"],
  ["2026-01-05 01.15.00 -0800.csv", "05T09:15:00"],
  ["2026-01-05_0115_UTC-5.csv", "05T06:15:00"],
  ["2026-01-05T01-15-00-123Z.csv", "05T01:15:00"],
  ["2026-01-05T01:15:00-05ab.csv", "05T01:15:00"],
  ["2026-01-05_011500-0500.csv", "05T06:15:00", "yyyy-MM-dd_HHmmssXXX"],
  ["2026-01-05_011500-0500.csv", "05T01:15:00", "yyyy-MM-dd_HHmmss"],
  ["05.01.2026 01:15-05:00.csv", "05T06:15:00", "dd.MM.yyyy HH:mm"],
])("the time in %s is %s in UTC", (...[path, time, format]) => expect(times([path], format)).toBe(time));

test("at day grain, a name has the date that it shows, whatever its offset", () => {
  expect([...parsePathDates(["2026-01-05T23:15:00-05:00.csv"]).values()]).toEqual(["2026-01-05"]);
});

test.each([
  [["2026-01-05/0000_part_00.csv", "2026-01-05/0001_part_00.csv"], "05T00:00:00"],
  [["2026-01-05/0001_part_00.csv", "2026-01-05/0004_part_01.csv"], "05T00:00:00"],
  [["2026-01-05/000000_0", "2026-01-05/000002_0"], "05T00:00:00"],
  [["year=2026/month=01/day=05/0000.parquet", "year=2026/month=01/day=05/0001.parquet"], "05T00:00:00"],
  [["a_20260105_0001.csv", "a_20260105_0002.csv"], "05T00:00:00"],
  [["2026-01-05/1234abcd-1.csv", "2026-01-05/0930ffee-2.csv"], "05T00:00:00"],
  [Array.from({ length: 128 }, (_, part) => `2026-01-05/${`${part}`.padStart(4, "0")}.csv`), "05T00:00:00"],
  [["2026-01-05/0930/0000_part_00.csv", "2026-01-05/0930/0001_part_00.csv"], "05T09:30:00"],
  [["2026-01-05_0930_01.csv", "2026-01-05_0930_02.csv"], "05T09:30:00"],
  [["2026-01-05T09:30:00-01.csv", "2026-01-05T09:30:00-02.csv"], "05T09:30:00"],
])("part files are one snapshot at timestamp grain (%#)", (paths, time) => {
  expect(times(paths)).toBe(paths.map(() => time).join(" "));
});

test.each([
  [["2026-01-05/0000.csv", "2026-01-05/0015.csv"], "05T00:00:00 05T00:15:00"],
  [["2026-01-05/0930_part_00.csv", "2026-01-05/1030_part_00.csv"], "05T09:30:00 05T10:30:00"],
  [["2026-01-04_2359.csv", "2026-01-05_0000.csv", "2026-01-05_0001.csv"], "04T23:59:00 05T00:00:00 05T00:01:00"],
  [["2026-01-05T0000.csv", "2026-01-05T0001.csv"], "05T00:00:00 05T00:01:00"],
  [["2026-01-05_09-30-00.csv", "2026-01-05_09-30-01.csv"], "05T09:30:00 05T09:30:01"],
  [["2026-01-05_0001.csv", "2026-01-06_0001.csv"], "05T00:01:00 06T00:01:00"],
])("%j are times, not part files", (paths, expected) => expect(times(paths)).toBe(expected));

test.each([
  [["2026-01-05/0000.csv", "2026-01-05/0001.csv", "2026-01-05/0003.csv"], "a time or the number of a part file"],
  [["2026-01-05_0900-1000.csv"], "an offset from UTC or another number"],
  [["2026-01-05_0115_EST.csv"], "names the time zone EST"],
])("%j needs --date-format at timestamp grain", (paths, message) => expect(() => times(paths)).toThrow(message));

test.each([
  [["01-02-2026.csv", "03-04-2026.csv"]],
  [["2026-01-05/2026-01-07.csv"]],
  [["25-01-2026", "01-26-2026", "01-02-2026"]],
])("%j is ambiguous", (paths) => expect(() => parsePathDates(paths)).toThrow("--date-format"));

test("the files of one date are one snapshot, from a folder, a glob or a list", async () => {
  const names = ["[x]/2026-01-05/a.csv", "[x]/2026-01-05/in/b.csv", "[x]/2026-01-05/_SUCCESS", "[x]/2026-01-06/a.csv"];
  const folder = join(writeProject(Object.fromEntries([...names, "[x]/notes.txt"].map((name) => [name, ""]))), "[x]");
  const listed = async (...files) => {
    const { snapshots, notes } = await listArchive({ files }, "");
    return [...Object.entries(snapshots).map(([date, { files }]) => `${date} ${Object.keys(files)}`), ...notes];
  };
  expect(await listed(folder)).toEqual([
    "2026-01-05 a.csv,in/b.csv",
    "2026-01-06 a.csv",
    expect.stringContaining("notes.txt"),
  ]);
  expect(await listed(join(folder, "../*/*/a.csv"))).toEqual(["2026-01-05 a.csv", "2026-01-06 a.csv"]);
  expect(await listed(join(folder, "2026-01-06"))).toEqual(["2026-01-06 a.csv"]);
});

test("a git archive has each day's last commit along the first parents, through a rename and a deletion", async () => {
  const folder = temporaryFolder();
  const git = (args) =>
    execFileSync("git", ["-c", "user.name=a", "-c", "user.email=a@example.org", ...args.split(" ")], {
      cwd: folder,
      stdio: "ignore",
    });
  const commit = (time, name, last) => {
    writeProject({ [name]: `${"same\n".repeat(9)}${last}` }, folder);
    commitAll(folder, `2026-01-${time}:00:00Z`);
  };
  commit("01T08", "old.csv", "morning");
  commit("01T20", "old.csv", "evening");
  git("checkout -b side");
  commit("02T12", "old.csv", "side");
  git("checkout main");
  git("merge --no-ff --no-commit side");
  commitAll(folder, "2026-01-03T23:30:00-02:00");
  renameSync(join(folder, "old.csv"), join(folder, "-né *.csv"));
  commit("05T12", "-né *.csv", "moved");
  commit("06T12", "other.csv", "other");
  rmSync(join(folder, "-né *.csv"));
  commitAll(folder, "2026-01-07T12:00:00Z");
  const { snapshots } = await listArchive({ git: join(folder, "-né *.csv") }, temporaryFolder());
  const last = ({ files }) => readFileSync(Object.values(files)[0], "utf8").split("\n").at(-1);
  expect(Object.entries(snapshots).map(([date, each]) => `${date} ${last(each)}`)).toEqual([
    "2026-01-01 evening",
    "2026-01-04 side",
    "2026-01-05 moved",
  ]);
});

test.each([
  ["{date:yyyy/M/d}", "2024-01-31", "month", ["2024/1/31", "2024/2/29", "2024/3/31"]],
  ["{date:yy}/{date:MMM}", "2024-02-10", undefined, ["24/Feb", "24/Mar"]],
  ["{date}", "2024-03-01", "2 weeks", ["2024-03-01", "2024-03-15", "2024-03-29"]],
])("%s from %s, every %s", async (path, from, every, paths) => {
  const { snapshots } = await listArchive({ url: `https://example.org/${path}`, from, to: "2024-03-31", every }, "");
  expect(Object.values(snapshots).map(({ url }) => url.slice(20))).toEqual(paths);
});

test.each([
  ["backfill a", "Say where the snapshots are"],
  ["backfill gold/a --raw", "Name a bronze dataset"],
  ["backfill a --files nowhere", "does not exist"],
  ["backfill a --files datasets", "No file name contains a date"],
  ["backfill a --files later", "is in the future"],
  ["backfill a --git config.json", "git cannot read the history"],
  ["backfill a --url https://example.org/a.csv --from 2026-01-01", "with a date in it"],
  ["backfill a --url https://example.org/{date:YYYY} --from 2026-01-01", "is not a valid date format"],
  ["backfill a --url https://example.org/{date}", "needs --from"],
  ["backfill a --url https://example.org/{date} --from 2026-01-01 --every tide", "is not a valid interval"],
  ["backfill a --url https://example.org/{date} --from 2026-01-01 --every hour", "accepts hours only"],
  ["rebuild bronze/a", "keeps no history"],
])("lake %s says what is wrong", async (command, message) => {
  const gold = { source_datasets: ["bronze/a"], temporal_config: { business_key: "k" } };
  const project = writeProject({ "bronze/a": bronze(), "gold/a": gold, "later/2099-01-01.csv": "" });
  expect(await lake(project, command.split(" "))).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

test("lake add finds an archive's aliases, and leaves a folder of parts as one snapshot", async () => {
  const project = writeProject({
    "old ones/2026-01-01.csv": "Code,Cost,Fax\na,1.5,1\nb,2,\n",
    "old ones/2026-01-02.csv": "Code,Cost\na,1.5,too many\nb,2\nc,3\n",
    "old ones/2026-01-03.csv": "Code,Cost\na,x\nb,y\nc,z\n",
    "old ones/2026-01-04.csv": "Code,Price,Shop\na,1.5,x\nb,2,y\nc,3,z\n",
    "parts/2026-01-01.csv": "id\n1\n",
    "parts/2026-01-02.csv": "id\n2\n",
  });
  const shown = succeeded(await lake(project, ["add", "old ones", "--name", "a", "--key", "Code"]));
  expect(JSON.parse(readFileSync(join(project, "datasets/bronze/a/config.json"), "utf8"))).toMatchObject({
    source_url: "../../../old ones/2026-01-04.csv",
    column_schema: {
      a: { Price: { aliases: ["Cost"] }, Shop: { optional: true }, Fax: { optional: true } },
    },
  });
  expect(shown).toMatch(
    /The snapshot of 2026-01-02 would fail: .*npx lake backfill a --files 'old ones' --skip-failed\n/s,
  );
  expect(succeeded(await lake(project, ["add", "parts", "--name", "b", "--key", "id"]))).toContain("lake run bronze/b");
});
