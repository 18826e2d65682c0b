import type { ArchiveSnapshotSpec } from "../config/spec/job-types";

export interface Archive {
  /** The snapshots, keyed by date. */
  snapshots: Record<string, ArchiveSnapshotSpec>;
  /** Notes to show to the user. */
  notes: string[];
}
