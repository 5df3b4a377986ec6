import { configFiles } from "../../../modules/config-files.ts";
import { meaningfulLines } from "../../../support/text.ts";
import type { Need } from "../../need.ts";
import { at } from "../../reason.ts";
import { guessed, table } from "../../requests.ts";
import { isBinary, type Survey } from "../survey.ts";
import { ALL_LINKS, linkNeeds, MODEM } from "./links.ts";
import { connectionNeeds, SHARING } from "./network-manager.ts";

/** A key and its plain value, in block or flow style. Where a key stands matters little, so YAML isn't parsed. */
const PAIR = /(?<![\w.-])([\w.-]{1,64})["']?\s{0,8}:\s{0,64}(?=["']?([\w*-]*))/g;
const TUNNEL_MODE = /^(sit|isatap|ipip6?|ip6ip6|(ip6)?gre(tap)?|vti6?|vxlan|wireguard)$/;

const needsOfKey = table<(value: string) => Need[]>({
  bridges: () => linkNeeds("bridge"),
  bonds: () => linkNeeds("bond"),
  vlans: () => linkNeeds("vlan"),
  vrfs: () => linkNeeds("vrf"),
  "dummy-devices": () => linkNeeds("dummy"),
  "virtual-ethernets": () => linkNeeds("veth"),
  openvswitch: () => linkNeeds("openvswitch"),
  "infiniband-mode": () => linkNeeds("ipoib"),
  modems: () => MODEM,
  // An access point shares its connection.
  mode: (value) => (TUNNEL_MODE.test(value) ? linkNeeds(value) : value === "ap" ? SHARING : []),
  "ipv4.method": (value) => (value === "shared" ? SHARING : []),
  "connection.type": (value) => guessed(connectionNeeds(value)),
});

/** netplan's generator starts networkd or NetworkManager by itself, so its files count where they are present. */
export function readNetplan(survey: Survey): void {
  for (const { path, text } of configFiles(survey.image, "netplan", ".yaml")) {
    const pairs = meaningfulLines(text).flatMap(({ number, text: line }) =>
      Array.from(line.replace(/\s#.*/, "").toLowerCase().matchAll(PAIR), ([, key = "", value = ""]) => ({
        key,
        value,
        reason: at("netplan", path, number),
      })),
    );
    if (meaningfulLines(text).length === 0) continue;
    const first = at("netplan", path, 1);
    const tunnels = pairs.find(({ key }) => key === "tunnels");
    const modes = pairs.filter(({ key }) => key === "mode").map(({ value }) => value);
    if (isBinary(text) || !pairs.some(({ key }) => key === "network"))
      survey.unclear(first, 'it has no "network:"', ALL_LINKS);
    else if (tunnels && (!modes.some((mode) => TUNNEL_MODE.test(mode)) || modes.some((mode) => /^\*|^$/.test(mode)))) {
      survey.unclear(tunnels.reason, "a tunnel's mode is not stated beside its key", ALL_LINKS);
    }
    for (const { key, value, reason } of pairs) survey.add(reason, needsOfKey(key)?.(value) ?? []);
    const isManaged = pairs.some(({ key, value }) => key === "renderer" && value === "networkmanager");
    survey.queue({ type: "service", name: isManaged ? "NetworkManager" : "systemd-networkd", reason: first });
  }
}
