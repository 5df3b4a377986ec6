import { isOff, lastOf, parseIni, wordsOf } from "../../../syntax/ini.ts";
import { may } from "../../core/need.ts";
import { linesOf } from "../../core/reason.ts";
import { ALL_IPSETS, ALL_IPTABLES, ALL_NFTABLES } from "../../kinds/netfilter.ts";
import type { Call } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";
import { readSysctlFiles } from "../startup/settings.ts";
import { addSavedRules, toolNamed } from "./iptables.ts";

/** What `ufw allow`, `limit`, `reject` and `logging` add to the rules, whenever they are typed. */
const UFW_OWN = "-A x -p tcp -m conntrack -m recent -m limit -m multiport -m comment -m addrtype -j LOG -j REJECT";

export function readUfw(survey: Survey, { args, reason }: Call): void {
  const settingsOf = (path: string) => parseIni({ path, text: survey.image.readText(path) ?? "" });
  const enabled = lastOf(settingsOf("/etc/ufw/ufw.conf"), "enabled");
  if ((isOff(enabled?.value) && !args.includes("enable")) || !survey.seen.isFirst("ufw")) return;
  const own = { ...(enabled?.place ?? reason), kind: "ufw", optional: true };
  for (const name of ["iptables", "ip6tables"])
    addSavedRules(survey, toolNamed(survey, name), { text: UFW_OWN, locate: () => own });
  for (const { path, text } of survey.files.unread("ufw", "/etc/ufw/*.rules", "/lib/ufw/user*.rules")) {
    addSavedRules(survey, toolNamed(survey, path.endsWith("6.rules") ? "ip6tables" : "iptables"), {
      text,
      locate: linesOf("ufw", path),
    });
  }
  const defaults = settingsOf("/etc/default/ufw");
  const modules = lastOf(defaults, "ipt_modules");
  if (modules)
    survey.add(
      { kind: "ufw", ...modules.place },
      wordsOf(modules.value).flatMap((name) => may(name)),
    );
  readSysctlFiles(survey, survey.files.unread("sysctl", ...wordsOf(lastOf(defaults, "ipt_sysctl")?.value).slice(0, 1)));
  for (const path of survey.files.expand("/etc/ufw/*.init")) survey.queue.script(path, reason);
}

/** firewalld writes its rules as it runs, and other programs add theirs over D-Bus, so its whole backend stays. */
export function readFirewalld(survey: Survey, { reason }: Call): void {
  if (!survey.seen.isFirst("firewalld")) return;
  const backend = lastOf(
    survey.files.unread("firewalld", "/etc/firewalld/firewalld.conf").flatMap(parseIni),
    "firewallbackend",
  );
  const own = { kind: "firewalld", ...(backend?.place ?? { from: reason.from, line: reason.line }) };
  const iptables = [...ALL_IPTABLES.needs, ...ALL_IPSETS.needs];
  survey.add(own, /iptables/i.test(backend?.value ?? "") ? iptables : ALL_NFTABLES.needs);
  for (const from of survey.files.expand("/etc/firewalld/direct.xml"))
    survey.add({ kind: "firewalld", from }, iptables);
}
