import { loadProject } from "../../lib/config/read/load-project";
import { nextFiring } from "../../lib/config/schema/schedule";
import { computeHealth } from "../../lib/operate/health";
import { bronze, silver, writeProject } from "../support/project";

test.each([
  ["rate(12 hours)", "UTC", "2026-01-01T12:00"],
  ["cron(0 6 * * ? *)", "America/New_York", "2026-01-01T11:00"],
  ["cron(5/15 * * * ? *)", "UTC", "2026-01-01T00:05"],
  // AWS counts the days of the week from Sunday as 1. The year began on a Thursday.
  ["cron(0 6 ? * 2 *)", "UTC", "2026-01-05T06:00"],
  ["cron(0 6 ? * mon-wed *)", "UTC", "2026-01-05T06:00"],
  ["cron(0 6 ? * SAT-MON *)", "UTC", "2026-01-03T06:00"],
  ["cron(0 22-2 * * ? *)", "UTC", "2026-01-01T01:00"],
  ["cron(0 6 ? * SUN *)", "UTC", "2026-01-04T06:00"],
  ["cron(0 6 ? * 3#2 *)", "UTC", "2026-01-13T06:00"],
  ["cron(0 6 ? * 6L *)", "UTC", "2026-01-30T06:00"],
  ["cron(0 6 ? * L *)", "UTC", "2026-01-03T06:00"],
  ["cron(0 6 L FEB ? *)", "UTC", "2026-02-28T06:00"],
  ["cron(0 6 3W * ? *)", "UTC", "2026-01-02T06:00"],
  ["cron(0 6 1 1 ? 2027)", "UTC", "2027-01-01T06:00"],
  ["cron(0 6 1 1 ? 2025)", "UTC", undefined],
])("%s in %s next fires at %s", (expression, time_zone, expected) => {
  expect(nextFiring({ expression, time_zone }, new Date("2026-01-01"))?.toISOString().slice(0, 16)).toBe(expected);
});

describe("a dataset downstream of a daily schedule", () => {
  const project = loadProject(
    writeProject({
      "bronze/a": bronze({ schedule: { expression: "cron(0 6 * * ? *)" }, timeout_minutes: 30 }),
      ...silver("b", ["a"]),
    }),
  );
  const run = { status: "succeeded", started_at: "2026-01-01T06:10:00+00:00" };
  const facts = { last_run: run, last_success: run, tables: [{ version: 0, holds: "x", latest_date: "x" }] };
  const statusAt = (now, crash?, scheduled = true) =>
    computeHealth(
      { ...project, environment: { schedules_enabled: scheduled } },
      project.datasets[1],
      facts,
      crash,
      new Date(now),
    ).status;

  test("is overdue once the next firing and the timeouts of the upstream jobs and its own job have passed", () => {
    expect([statusAt("2026-01-02T07:29Z"), statusAt("2026-01-02T07:31Z")]).toEqual(["ok", "overdue"]);
    expect(statusAt("2027-01-01", undefined, false)).toBe("ok");
  });

  test("has failed if Glue saw its last job die without a result", () => {
    const crashAt = (started_at) => statusAt("2026-01-01T12:00Z", { started_at, reason: "TIMEOUT" });
    expect([crashAt("2026-01-01T05:00Z"), crashAt("2026-01-01T09:00Z")]).toEqual(["ok", "failed"]);
  });
});
