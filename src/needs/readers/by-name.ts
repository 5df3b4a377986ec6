import { loadedBy } from "../../modules/modprobe-command.ts";
import { table } from "../../support/look-up.ts";
import { isKnown, UNKNOWN } from "../../syntax/shell/variables.ts";
import { isLeftOver } from "../../system/files/find.ts";
import { withAnyInstance } from "../../system/unit-files.ts";
import { matching, may, must, type Need } from "../core/need.ts";
import { sourceText } from "../core/reason.ts";
import { LOOP } from "../kinds/filesystems.ts";
import { linkNeeds, namedLinkNeeds, PPP, PPPOE, TUN } from "../kinds/links.ts";
import { settingNeeds } from "../kinds/settings.ts";
import { RAID } from "../kinds/volumes.ts";
import { optionValue, type Program } from "../survey/call.ts";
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

const always =
  (needs: readonly Need[]): Program =>
  (survey, { reason }) =>
    survey.add(reason, needs);

const runModprobe: Program = (survey, { name, args, reason, folders }) => {
  const words = [name, ...args]
    .flatMap((word) => {
      const files = name === "insmod" && word.includes("*") ? survey.files.expandIn(folders, word) : [];
      return files.length > 0 ? files : word;
    })
    .flatMap((word) => word.replaceAll(UNKNOWN, "$").match(/\S+/g) ?? []);
  const isOfFiles = name === "insmod" && args.some((arg) => arg.includes("*"));
  for (const what of loadedBy(isOfFiles ? [name, "--all", ...words.slice(1)] : words)) {
    const glob = what.replace(/\$[\w{}]*|%[a-zA-Z]/g, "*");
    // Scripts load modules that only some kernels have, and carry on.
    if (!glob.includes("*")) survey.add(reason, reason.optional ? may(what) : [{ what, warnIfMissing: true }]);
    else if (/^[\w-]{3}[\w*.:-]{0,255}$/.test(glob)) survey.add(reason, matching(glob));
    // An init script that loads what /etc/modules lists hides nothing, and the distribution's aren't the user's to mend.
    else if (survey.authors.isUsers(reason) && !/^\/etc\/init\.d\/(kmod|(S\d+)?modules|hwdrivers)$/.test(reason.from)) {
      survey.warn(
        "run-time-module",
        `${sourceText(reason)}: only the running system knows which module this loads; name it with --keep`,
      );
    }
  }
};

const runServiceTool: Program = (survey, { name, args, reason }) => {
  if (!args.some((arg) => /^(start|restart|reload-or-restart|isolate|(re)?enable|add-wants|add-requires)$/.test(arg)))
    return;
  const operands = args.filter((arg) => !arg.startsWith("-"));
  for (const service of name === "systemctl" ? operands.slice(1) : operands.slice(0, 1)) {
    const unit = withAnyInstance(service);
    if (isKnown(unit)) survey.queue.service(unit, reason);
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

/** The programs that make the kernel load a module. A daemon's files count because something runs the daemon. */
const byName = table<Program>({
  "modprobe insmod": runModprobe,
  "systemctl service rc-service invoke-rc.d": runServiceTool,
  "run-parts": runParts,
  "cron crond": readCrontabs,
  anacron: readAnacrontab,
  "agetty getty mingetty login": runLogin,
  "echo printf tee": runEcho,
  mkdir: runMkdir,
  sysctl: runSysctl,
  "cpufreq-set cpupower": setGovernor,

  "mount systemd-mount mount.cifs mount.smb3 mount.nfs mount.nfs4 mount.ceph mount.ecryptfs": runMount,
  automount: readAutomountMaps,
  "dockerd docker docker-compose podman podman-compose nerdctl": readContainers,
  losetup: always(LOOP),
  "fusermount fusermount3 sshfs ntfs-3g": always(must("fs-fuse")),
  "rpc.nfsd": always(must("fs-nfsd")),
  cryptsetup: runCryptsetup,
  "veritysetup integritysetup": runVolumeTool,
  "systemd-sysext systemd-confext": readExtensions,
  zramctl: runZramctl,
  mdadm: (survey, { args, reason }) =>
    survey.add(reason, args.some((arg) => /^(-[ACB]|--(assemble|create|build))/.test(arg)) ? RAID : []),
  multipathd: always([
    ...may("dm-multipath", "dm-round-robin", "dm-service-time", "dm-queue-length"),
    ...matching("scsi_dh_*"),
  ]),

  nft: runNft,
  ipset: runIpset,
  "ufw ufw-init": readUfw,
  firewalld: readFirewalld,

  ip: runIp,
  tc: runTc,
  ifconfig: (survey, { args, reason }) => survey.add(reason, namedLinkNeeds(args[0])),
  ifenslave: always(linkNeeds("bond")),
  brctl: always(linkNeeds("bridge")),
  vconfig: always(linkNeeds("vlan")),
  "openvpn tunctl tailscaled": always(TUN),
  "pppd pon": always([...PPP, ...PPPOE]),
  slcand: always([...must("tty-ldisc-17"), ...may("can-proto-1")]),
  "wg-quick": runWgQuick,
  ifup: readInterfaces,
  "systemd-networkd": readNetworkd,
  NetworkManager: readNetworkManager,
  nmcli: runNmcli,
});

export function programNamed(name: string): Program | undefined {
  return /^(ip6?|eb|arp)tables(-legacy|-nft)?(-restore)?$/.test(name) ? runIptables : byName(name);
}
