import { loadedBy } from "../../modules/modprobe-config.ts";
import { DEVICES_ALIAS, isKnown, UNKNOWN } from "../../syntax/shell/variables.ts";
import { isLeftOver } from "../../system/files/find.ts";
import { withAnyInstance } from "../../system/unit-files.ts";
import { matching, must, needsOf } from "../core/need.ts";
import { sourceText } from "../core/reason.ts";
import { linkNeeds, namedLinkNeeds } from "../kinds/links.ts";
import { settingNeeds } from "../kinds/settings.ts";
import { RAID } from "../kinds/volumes.ts";
import { warnOfRunTimeProgram } from "../programs/unknown.ts";
import { type Call, optionValue, type Program } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";
import type { Entry } from "../table/entry.ts";
import { readContainers } from "./containers.ts";
import { readFirewalld, readUfw } from "./firewall/front-ends.ts";
import { runIpset } from "./firewall/ipset.ts";
import { runIptables } from "./firewall/iptables.ts";
import { runNft } from "./firewall/nftables.ts";
import { readInterfaces } from "./network/ifupdown.ts";
import { runIp, runTc } from "./network/iproute.ts";
import { readNetworkManager, runNmcli } from "./network/network-manager.ts";
import { readNetworkd } from "./network/networkd.ts";
import { runWgQuick } from "./network/wireguard.ts";
import { runLogin } from "./startup/activation.ts";
import { readAnacrontab, readCrontabs } from "./startup/cron.ts";
import { runEcho, runMkdir, runSysctl } from "./startup/settings.ts";
import { runCryptsetup, runVolumeTool } from "./storage/encrypted.ts";
import { readExtensions, runZramctl } from "./storage/layered.ts";
import { readAutomountMaps, runMount } from "./storage/mounts.ts";
import { runFirewall } from "./uci/firewall.ts";
import { runUci } from "./uci/index.ts";
import { readFirstNetwork } from "./uci/network.ts";

const STARTS = /^(start|restart|reload-or-restart|isolate|(re)?enable|add-wants|add-requires)$/;

const runModprobe: Program = (survey, { name, args, reason, folders }) => {
  const words = [name === "insmod" ? name : "modprobe", ...args]
    .flatMap((word) => {
      const files = name === "insmod" && word.includes("*") ? survey.files.expandIn(folders, word) : [];
      return files.length > 0 ? files : word;
    })
    .flatMap((word) => word.replaceAll(UNKNOWN, "$").match(/\S+/g) ?? []);
  const isOfFiles = name === "insmod" && args.some((arg) => arg.includes("*"));
  for (const what of loadedBy(isOfFiles ? [name, "--all", ...words.slice(1)] : words)) {
    if (what === DEVICES_ALIAS) continue;
    const glob = what.replace(/\$[\w{}]*|%[a-zA-Z]/g, "*");
    // Scripts load modules that only some kernels have, and carry on.
    if (!glob.includes("*")) survey.add(reason, [{ what, warnIfMissing: true, ifPresent: reason.optional }]);
    else if (/^[\w-]{3}[\w*.:-]{0,255}$/.test(glob)) survey.add(reason, matching(glob));
    // An init script that loads what /etc/modules lists hides nothing, and the distribution's aren't the user's to mend.
    else if (
      survey.authors.isUsers(reason) &&
      !/^\/etc\/init\.d\/(kmod|(S\d+)?modules|hwdrivers)$/.test(survey.image.realPath(reason.from))
    ) {
      survey.warn(
        "run-time-module",
        `${sourceText(reason)}: only the running system knows which module this loads; name it with --keep`,
      );
    }
  }
};

const runParts: Program = (survey, { args, reason, folders }) => {
  for (const folder of args.filter((arg) => /^[^-]/.test(arg) && isKnown(arg))) {
    // A folder that the image lacks may be on another partition.
    if (folder.startsWith("/") && !survey.image.stat(folder))
      survey.queue.script(folder, { ...reason, optional: true });
    for (const path of survey.files.expandIn(folders, `${folder}/*`))
      if (!isLeftOver(path)) survey.queue.script(path, reason);
  }
};

const setGovernor: Program = (survey, { args, reason }) =>
  survey.add(reason, settingNeeds("scaling_governor", optionValue(args, "-g", "--governor") ?? ""));

/** `servicesIn` picks the services among a tool's operands. */
const startsServices =
  (servicesIn: (operands: string[]) => string[]): Program =>
  (survey, { args, reason }) => {
    if (!args.some((arg) => STARTS.test(arg))) return;
    for (const unit of servicesIn(args.filter((arg) => !arg.startsWith("-"))).map(withAnyInstance))
      if (isKnown(unit)) survey.queue.service(unit, reason);
      else if (
        survey.authors.isHandMade(reason.from) &&
        !reason.isGuess &&
        args.some((arg) => /^(start|enable)$/.test(arg))
      )
        warnOfRunTimeProgram(survey, reason);
  };

/** What the table's `reader` names. A daemon's files count because something runs the daemon. */
const READERS: Record<NonNullable<Entry["reader"]>, Program> = {
  modprobe: runModprobe,
  systemctl: startsServices((operands) => operands.slice(1)),
  service: startsServices((operands) => operands.slice(0, 1)),
  "run-parts": runParts,
  cron: readCrontabs,
  anacron: readAnacrontab,
  login: runLogin,
  echo: runEcho,
  mkdir: runMkdir,
  sysctl: runSysctl,
  cpupower: setGovernor,
  docker: readContainers,

  mount: runMount,
  automount: readAutomountMaps,
  cryptsetup: runCryptsetup,
  veritysetup: runVolumeTool,
  "systemd-sysext": readExtensions,
  zramctl: runZramctl,
  mdadm: (survey, { args, reason }) =>
    survey.add(reason, args.some((arg) => /^(-[ACB]|--(assemble|create|build))/.test(arg)) ? RAID : []),

  nft: runNft,
  iptables: runIptables,
  ipset: runIpset,
  ufw: readUfw,
  firewalld: readFirewalld,

  ip: runIp,
  tc: runTc,
  ifconfig: (survey, { args, reason }) => survey.add(reason, namedLinkNeeds(args[0])),
  "wg-quick": runWgQuick,
  ifup: readInterfaces,
  "systemd-networkd": readNetworkd,
  NetworkManager: readNetworkManager,
  nmcli: runNmcli,

  uci: runUci,
  fw4: runFirewall,
  config_generate: readFirstNetwork,
};

/** Adds what a call of the program at `word` asks of the kernel. */
export function readCall(survey: Survey, word: string, call: Call): void {
  for (const { reader, eachCall = {} } of survey.programs().called(word)) {
    const { needs = [], links = [] } = eachCall;
    survey.add(call.reason, [...must(...needs), ...links.flatMap(linkNeeds), ...needsOf(eachCall)]);
    if (reader) READERS[reader](survey, call);
  }
}
