import { configFiles } from "../../../modules/config-files.ts";
import { table } from "../../../support/look-up.ts";
import { isBinary, meaningfulLines } from "../../../support/text.ts";
import { descendants, parseYaml, type YamlFile } from "../../../syntax/yaml.ts";
import { guessed, type Need } from "../../core/need.ts";
import { at, type Reason } from "../../core/reason.ts";
import { driversNamed } from "../../kinds/devices.ts";
import { ALL_LINKS, linkNeeds, MODEM } from "../../kinds/links.ts";
import type { Survey } from "../../survey/survey.ts";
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
  driver: (value) => driversNamed([value]),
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
    const reasonOf = ({ line }: { line: number }): Reason => at("netplan", path, line);
    const first = reasonOf({ line: 1 });
    if (file.fault) survey.unclear(reasonOf(file.fault), file.fault.message, ALL_LINKS);
    else if (isBinary(text) || !file.children.some(({ key }) => key.toLowerCase() === "network"))
      survey.unclear(first, 'it has no "network:"', ALL_LINKS);
    addNetplan(survey, file, reasonOf);
    const isManaged = descendants(file).some((one) => one.key === "renderer" && /^networkmanager$/i.test(one.text));
    survey.queue.service(isManaged ? "NetworkManager" : "systemd-networkd", first);
  }
}

/** Where a key stands matters little, so each counts wherever it is. */
export function addNetplan(survey: Survey, network: YamlFile, reasonOf: (value: { line: number }) => Reason): void {
  const entries = descendants(network);
  const tunnels = entries.find(({ key, children }) => key === "tunnels" && children.length > 0);
  const modes = descendants(tunnels ?? { children: [] }).flatMap(({ key, text }) =>
    key === "mode" ? text.toLowerCase() : [],
  );
  if (tunnels && !network.fault && (!modes.some((mode) => TUNNEL_MODE.test(mode)) || modes.includes("")))
    survey.unclear(reasonOf(tunnels), "a tunnel's mode is not stated", ALL_LINKS);
  for (const entry of entries)
    survey.add(reasonOf(entry), needsOfKey(entry.key.toLowerCase())?.(entry.text.toLowerCase()) ?? []);
}
