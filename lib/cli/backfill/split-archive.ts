import type { Dataset } from "../../config/dataset";
import type { Project } from "../../config/project";
import { namesWholeDataset } from "../../config/references";
import type { BackfillSpec } from "../../config/spec/job-types";
import { UsageError } from "../../errors";
import { isNamedAfterTable, otherMembers } from "../run-sources";

type Snapshots = BackfillSpec["given"];

/** Matches the date in a name such as customer_2026-01-31.csv or 20260131-customer.csv, with its separators. */
const DATE_IN_NAME = /[-_. ]?\d{4}-?\d\d-?\d\d(T[\d:.-]+Z?(?=[._]|$))?([-_ ](?=\D))?/;

/** Returns the snapshots that each of the named datasets loads, by id. `reference` is the name that the user gave. */
export function snapshotsByDataset(
  project: Project,
  reference: string,
  targets: [Dataset, ...Dataset[]],
  archive: Snapshots,
): Record<string, Snapshots> {
  const [target] = targets;
  if (namesWholeDataset(reference, target)) return splitByTable(targets, archive);
  const others = otherMembers(project, target);
  const hasOtherTables = Object.values(archive).some(({ files }) =>
    Object.entries(files).some(([name, location]) => findMembers(others, name, location, [name]).length),
  );
  if (!hasOtherTables) return { [target.id]: archive };
  const own = splitByTable([target, ...others], archive)[target.id];
  if (!own) throw new UsageError(`The archive has files of other tables, but none that is named after ${target.name}.`);
  return { [target.id]: own };
}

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
          `It is not clear which table ${location} is for. Name each file or its folder after one table, or leave it out of --files.`,
        );
      const snapshots = byMember[member.id] ?? {};
      snapshots[date] = { url: null, files: { ...snapshots[date]?.files, [name]: location } };
      byMember[member.id] = snapshots;
    }
  }
  return byMember;
}

/**
 * Returns the tables that a file may be for. `name` is the file's path below the folder that all files of its date
 * share. If no such path names a table, that shared folder may.
 */
function findMembers(members: Dataset[], name: string, location: string, namesOfDate: string[]): Dataset[] {
  const matching = (path: string) => {
    const parts = path.split("/").map((part) => part.replace(DATE_IN_NAME, ""));
    return members.filter((member) => parts.some((part) => isNamedAfterTable(member, part)));
  };
  if (namesOfDate.some((other) => matching(other).length)) return matching(name);
  const lastFolders = location.slice(0, -name.length).split("/").slice(-3);
  return matching(lastFolders.join("/"));
}
