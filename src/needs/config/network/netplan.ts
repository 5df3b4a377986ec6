import { configFiles } from "../../../modules/config-files.ts";
import { meaningfulLines } from "../../../support/text.ts";
import { descendants, parseYaml } from "../../../syntax/yaml.ts";
import type { Need } from "../../need.ts";
import { at } from "../../reason.ts";
import { guessed, table } from "../../requests.ts";
import { isBinary, type Survey } from "../survey.ts";
import { ALL_LINKS, linkNeeds, MODEM } from "./links.ts";
import { connectionNeeds, SHARING } from "./network-manager.ts";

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
    if (meaningfulLines(text).length === 0) continue;
    const file = parseYaml(text);
    const pairs = descendants(file).map((entry) => ({
      key: entry.key.toLowerCase(),
      value: entry.text.toLowerCase(),
      reason: at("netplan", path, entry.line),
      children: entry.children,
    }));
    const first = at("netplan", path, 1);
    const tunnels = pairs.find(({ key }) => key === "tunnels");
    const modes = descendants(tunnels ?? { children: [] }).flatMap((entry) =>
      entry.key === "mode" ? entry.text.toLowerCase() : [],
    );
    if (file.fault) survey.unclear(at("netplan", path, file.fault.line), file.fault.message, ALL_LINKS);
    else if (isBinary(text) || !pairs.some(({ key }) => key === "network"))
      survey.unclear(first, 'it has no "network:"', ALL_LINKS);
    else if (tunnels?.children.length && (!modes.some((mode) => TUNNEL_MODE.test(mode)) || modes.includes(""))) {
      survey.unclear(tunnels.reason, "a tunnel's mode is not stated", ALL_LINKS);
    }
    for (const { key, value, reason } of pairs) survey.add(reason, needsOfKey(key)?.(value) ?? []);
    const isManaged = pairs.some(({ key, value }) => key === "renderer" && value === "networkmanager");
    survey.queue({ type: "service", name: isManaged ? "NetworkManager" : "systemd-networkd", reason: first });
  }
}
