import { shellWord } from "../../support/text.ts";
import { descendants, valueAt, type Yaml, type YamlFile } from "../../syntax/yaml.ts";
import { at, type Reason } from "../core/reason.ts";
import { ALL_FILESYSTEMS, filesystemNeeds } from "../kinds/filesystems.ts";
import { ALL_LINKS, linkNeeds } from "../kinds/links.ts";
import { warnOfLaterSoftware } from "../programs/unknown.ts";
import type { Survey } from "../survey/survey.ts";
import { addNetplan } from "./network/netplan.ts";
import { addMount } from "./storage/mounts.ts";

const ALL = {
  name: "every filesystem and kind of network link",
  needs: [...ALL_FILESYSTEMS.needs, ...ALL_LINKS.needs],
};

/** The configuration that the image holds. What a cloud serves at boot can't be known. */
export function readCloudInit(survey: Survey): void {
  const files = survey.system.cloudInit();
  const scripts = files.length > 0 ? survey.files.expand("/var/lib/cloud/scripts/*/*") : [];
  for (const path of [...scripts, ...files.filter(({ text }) => text.startsWith("#!")).map((file) => file.path)])
    survey.queue.script(path, { kind: "cloud-init", from: path, optional: true });
  for (const { path, yaml } of files.filter((file) => !file.text.startsWith("#!"))) {
    const file = yaml();
    const reasonOf = ({ line }: { line: number }): Reason => ({ ...at("cloud-init", path, line), optional: true });
    if (file.fault) survey.unclear(reasonOf(file.fault), file.fault.message, ALL);
    const itemsOf = (key: string): Yaml[] => valueAt(file, key)?.children ?? [];

    for (const item of [...itemsOf("bootcmd"), ...itemsOf("runcmd")]) {
      const command = item.text || item.children.map((word) => shellWord(word.text)).join(" ");
      survey.queue.command(command, reasonOf(item));
    }
    const [wanted] = itemsOf("packages");
    if (wanted) warnOfLaterSoftware(survey, reasonOf(wanted));
    const made = itemsOf("fs_setup").flatMap((item) => valueAt(item, "filesystem") ?? []);
    for (const type of made) survey.add(reasonOf(type), filesystemNeeds(type.text, "", survey));
    for (const item of itemsOf("mounts")) {
      const [source = "", target, type, options] = item.children.map((field) =>
        field.text.replace(/^(null|~|None)$/, ""),
      );
      // An entry with no mount point takes one away.
      if (!target) continue;
      const fallback = itemsOf("mount_default_fields")[2]?.text ?? "auto";
      addMount(survey, reasonOf(item), { source, type: type || fallback, options: options ?? "" });
    }
    const tunnels = valueAt(file, "wireguard");
    if (tunnels) survey.add(reasonOf(tunnels), linkNeeds("wireguard"));
    const network = valueAt(file, "network") ?? (path.endsWith("/network-config") ? file : undefined);
    if (network) addNetwork(survey, network, reasonOf);
  }
}

/** Version 2 is netplan's syntax, and version 1 a list of links with a `type` each. */
function addNetwork(survey: Survey, network: YamlFile, reasonOf: (value: { line: number }) => Reason): void {
  addNetplan(survey, network, reasonOf);
  for (const entry of descendants(network)) {
    if (entry.key === "type" && /^(bond|bridge|vlan)$/.test(entry.text))
      survey.add(reasonOf(entry), linkNeeds(entry.text));
  }
}
