import { hasProgram } from "../image/programs.ts";
import type { Image } from "../image/tree/image.ts";
import { LIMITS } from "../support/limits.ts";
import { lazy } from "../support/remembered.ts";
import type { ConfigFile } from "../syntax/lines.ts";
import { parseYaml, valueAt, type YamlFile } from "../syntax/yaml.ts";
import { textFiles } from "./files/find.ts";
import type { LaterFile } from "./later-files.ts";

const SEEDS = ["/var/lib/cloud/seed/*", "/boot", "/boot/firmware"];
const FILES = [
  ...["/etc/cloud/cloud.cfg", "/etc/cloud/cloud.cfg.d/*.cfg"],
  ...SEEDS.flatMap((folder) => ["user-data", "vendor-data", "network-config"].map((name) => `${folder}/${name}`)),
];

export interface CloudInitFile extends ConfigFile {
  yaml(): YamlFile;
}

/** cloud-init's generator starts it wherever it is installed. */
export function readCloudInitFiles(image: Image): CloudInitFile[] {
  if (!image.stat("/etc/cloud") || image.stat("/etc/cloud/cloud-init.disabled") || !hasProgram(image, "cloud-init"))
    return [];
  return textFiles(image, ...FILES).map((file) => ({ ...file, yaml: lazy(() => parseYaml(file.text)) }));
}

/** What `write_files` holds. Each file is the old one until cloud-init has run, so what is in that counts too. */
export function writtenByCloudInit(files: readonly CloudInitFile[]): LaterFile[] {
  const items = files
    .filter(({ text }) => text.includes("write_files"))
    .flatMap(({ yaml }) => valueAt(yaml(), "write_files")?.children ?? []);
  return items.slice(0, 1024).flatMap((item) => {
    const field = (key: string): string => valueAt(item, key)?.text ?? "";
    const path = `/${field("path")}`.replace(/^\/+/, "/");
    const mode = Number.parseInt(field("permissions").replace("o", ""), 8) || undefined;
    try {
      return { path, content: decoded(field("content"), field("encoding")), mode, isAdded: true };
    } catch {
      // cloud-init can't decode this one either.
      return [];
    }
  });
}

function decoded(content: string, encoding: string): Buffer {
  const bytes = Buffer.from(content, /b(ase)?64|gz/.test(encoding) ? "base64" : "utf8");
  // Loading zlib at the top would slow every plan.
  return encoding.includes("gz")
    ? process.getBuiltinModule("node:zlib").gunzipSync(bytes, { maxOutputLength: LIMITS.yamlBytes })
    : bytes;
}
