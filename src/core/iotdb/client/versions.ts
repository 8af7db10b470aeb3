/** What differs between the versions of IoTDB. docs/iotdb.md lists the versions that are tested. */
import type { DataType } from "../../model/row.ts";

export interface ServerFeatures {
  readonly hasTables: boolean;
  readonly missingTypes: readonly DataType[];
  /** Whether it converts any value that is sent to a TEXT or STRING series, where older versions report an error. */
  readonly castsToText: boolean;
  /** The name of the right to create databases. */
  readonly databaseRight: "MANAGE_DATABASE" | "SYSTEM";
  /** The name of the right to list the rights of other accounts. */
  readonly accountsRight: "MANAGE_USER" | "SECURITY";
  /** The format of compressed batches is internal to IoTDB, so a version that is newer than we know does not get them. */
  readonly takesCompressedBatches: boolean;
}

export const COMPRESSION_VERSIONS = "1.3.3 to 1.3.7, and 2.0.1 to 2.0.10";

/** A version that cannot be read, such as "UNKNOWN", counts as the newest. */
export function featuresOf(versionText: string): ServerFeatures {
  const version = versionNumber(versionText);
  const isBefore = (other: string): boolean => version < versionNumber(other);
  const isWithin = (first: string, last: string): boolean => !isBefore(first) && version <= versionNumber(last);
  return {
    hasTables: !isBefore("2.0.0"),
    missingTypes: isBefore("1.3.3") ? ["STRING", "BLOB", "TIMESTAMP", "DATE"] : [],
    // It was seen in 2.0.8. Every version that is not known to report an error is treated in the same way.
    castsToText: !isWithin("0.0.0", "1.3.7") && !isWithin("2.0.0", "2.0.1"),
    databaseRight: isBefore("2.0.7") ? "MANAGE_DATABASE" : "SYSTEM",
    accountsRight: isBefore("2.0.7") ? "MANAGE_USER" : "SECURITY",
    takesCompressedBatches: isWithin("1.3.3", "1.3.7") || isWithin("2.0.1", "2.0.10"),
  };
}

/** "2.0.1-beta" and "2.0.1.2" both give 2_000_001. */
function versionNumber(text: string): number {
  const [, major, minor, patch = 0] = /^v?(\d+)\.(\d+)(?:\.(\d+))?/i.exec(text) ?? [];
  return major === undefined ? Number.POSITIVE_INFINITY : (Number(major) * 1000 + Number(minor)) * 1000 + Number(patch);
}
