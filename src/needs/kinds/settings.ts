import { wordsOf } from "../../syntax/ini.ts";
import { isKnown } from "../../syntax/shell/variables.ts";
import { crypto, may, type Need } from "../core/need.ts";
import { congestionNeeds, qdiscNeeds } from "./links.ts";

/** Keys of sysctl and files of sysfs, with dots for slashes, that exist only with a module or whose value names one. */
const SETTINGS: [key: RegExp, needs: (value: string) => Need[]][] = [
  [/^net\.ipv4\.tcp_(allowed_)?congestion_control$/, congestionNeeds],
  [/^net\.core\.default_qdisc$/, qdiscNeeds],
  [/^net\.bridge\./, () => may("br_netfilter")],
  [/^net\.netfilter\.nf_log\./, (value) => may(value)],
  [/^net\.(ipv4\.)?(netfilter\.)?(nf|ip)_conntrack/, () => may("nf_conntrack")],
  [/^net\.ipv4\.vs\./, () => may("ip_vs")],
  [/^net\.mpls\./, () => may("mpls_router", "mpls_iptunnel")],
  [/^net\.ipv6\./, () => may("ipv6")],
  [/^net\.sctp\./, () => may("sctp")],
  [/^net\.dccp\./, () => may("dccp")],
  [/^net\.rds\./, () => may("rds")],
  [/^net\.tipc\./, () => may("tipc")],
  [/^net\.smc\./, () => may("smc")],
  [/^sunrpc\./, () => may("sunrpc")],
  [/^fs\.nfs\./, () => may("nfs")],
  [/^fs\.xfs\./, () => may("xfs")],
  [/^fs\.binfmt_misc\./, () => may("fs-binfmt_misc")],
  [/^dev\.raid\./, () => may("md-mod")],
  [/(^|\.)queue\.scheduler$/, (value) => may(`${value}-iosched`)],
  [/(^|\.)scaling_governor$/, (value) => may(`cpufreq_${value}`)],
  [/(^|\.)(comp_algorithm|zswap\.parameters\.compressor)$/, (value) => crypto(value)],
  [/(^|\.)trigger$/, (value) => may(`ledtrig:${value}`, `ledtrig-${value}`)],
  [/(^|\.)new_device$/, (value) => may(`i2c:${value}`)],
  [/(^|\.)bonding_masters$/, () => may("rtnl-link-bond")],
];

function needsOfKey(key: string): ((value: string) => Need[]) | undefined {
  const name = key
    .replace(/^-|^\/proc\/sys\//, "")
    .replaceAll("/", ".")
    .toLowerCase();
  return SETTINGS.find(([pattern]) => pattern.test(name))?.[1];
}

export const isSetting = (key: string): boolean => needsOfKey(key) !== undefined;

export function settingNeeds(key: string, value: string): Need[] {
  const needs = needsOfKey(key);
  return needs
    ? wordsOf(value).flatMap((word) =>
        isKnown(word) ? needs(word.toLowerCase()) : needs("-").filter(({ optional }) => optional),
      )
    : [];
}
