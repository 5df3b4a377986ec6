import { version } from "../../../package.json";
import { type Cve, isCleared, type KernelStatements } from "../../cves/core/result.ts";
import { hexDigest } from "../../support/digest.ts";
import { jsonText } from "../terminal.ts";

/** OpenVEX 0.2. The same verdicts and time give the same bytes. */
export function vexDocument(kernels: readonly KernelStatements[], time: Date): string {
  const about = (isWanted: (cve: Cve) => boolean, says: (cve: Cve) => object): object[] =>
    kernels.flatMap(({ purls, cves }) =>
      cves.filter(isWanted).map((cve) => ({
        vulnerability: { name: cve.id },
        products: purls.map((purl) => ({ "@id": purl })),
        ...says(cve),
      })),
    );
  const cleared = about(isCleared, ({ evidence }) => ({
    status: "not_affected",
    justification: "vulnerable_code_not_present",
    impact_statement: evidence,
  }));
  // The schema demands a statement, and this kind hides nothing from a scanner.
  const statements =
    cleared.length > 0
      ? cleared
      : about(
          () => true,
          ({ evidence }) => ({ status: "under_investigation", status_notes: evidence }),
        );
  const timestamp = time.toISOString().replace(".000Z", "Z");
  return jsonText({
    "@context": "https://openvex.dev/ns/v0.2.0",
    "@id": `urn:kmodtrim:vex:${hexDigest("sha256", timestamp, JSON.stringify(statements))}`,
    author: "kmodtrim",
    timestamp,
    version: 1,
    tooling: `kmodtrim ${version}`,
    statements,
  });
}
