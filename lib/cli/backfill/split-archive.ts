import type { Dataset } from "../../config/dataset";
import type { BackfillSpec } from "../../config/spec/job-types";
import { UsageError } from "../../errors";
import { isNamedAfterTable } from "../run-sources";

type Snapshots = BackfillSpec["given"];

/** Matches the date in a name such as customer_2026-01-31.csv or 20260131-customer.csv, with its separators. */
const DATE_IN_NAME = /[-_. ]?\d{4}-?\d\d-?\d\d(T[\d:.-]+Z?(?=[._]|$))?([-_ ](?=\D))?/;

/**
 * Splits an archive of a many-table dataset by table, and returns the snapshots by member id. A table's files have its
 * name, or are in a folder that has its name. A table that has no file for a date is not loaded for that date.
 */
export function splitByTable(members: Dataset[], archive: Snapshots): Record<string, Snapshots> {
  const example = `${members[0]?.name}`;
  const byMember: Record<string, Snapshots> = {};
  for (const [date, { url, files }] of Object.entries(archive)) {
    if (url) throw new UsageError(`--url gives one file for each date. Name its table, such as ${example}.`);
    for (const [name, location] of Object.entries(files)) {
      const [member, second] = findMembers(members, name, location, Object.keys(files));
      if (!member || second)
        throw new UsageError(
          `It is not clear which table ${location} is for. Name each file or its folder after one table, or backfill one table, such as ${example}.`,
        );
      const snapshots = byMember[member.id] ?? {};
      snapshots[date] = { url: null, files: { ...snapshots[date]?.files, [name]: location } };
      byMember[member.id] = snapshots;
    }
  }
  return byMember;
}

/** `name` is relative to the common folder of a date's files, which is the table's own if the date has only one table. */
function findMembers(members: Dataset[], name: string, location: string, namesOfDate: string[]): Dataset[] {
  const matching = (path: string) => {
    const parts = path.split("/").map((part) => part.replace(DATE_IN_NAME, ""));
    return members.filter((member) => parts.some((part) => isNamedAfterTable(member, part)));
  };
  if (namesOfDate.some((other) => matching(other).length)) return matching(name);
  const lastFolders = location.slice(0, -name.length).split("/").slice(-3);
  return matching(lastFolders.join("/"));
}
