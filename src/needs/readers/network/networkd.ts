import { configFiles } from "../../../modules/config-files.ts";
import { baseName } from "../../../support/file-names.ts";
import { table } from "../../../support/look-up.ts";
import { isBinary, meaningfulLines } from "../../../support/text.ts";
import { isOff, lastOf, parseIni, type Setting, wordsOf } from "../../../syntax/ini.ts";
import { isVendors } from "../../../system/files/ownership.ts";
import { guessed, may, type Need } from "../../core/need.ts";
import { at } from "../../core/reason.ts";
import { matchedDrivers } from "../../kinds/devices.ts";
import { ALL_LINKS, ALL_QDISCS, congestionNeeds, FOU, linkNeeds, qdiscNeeds, SOCKETS } from "../../kinds/links.ts";
import { MASQUERADE, NF_TABLES } from "../../kinds/netfilter.ts";
import type { Call } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

const qdiscOfSection = table({
  cake: "cake",
  controlleddelay: "codel",
  deficitroundrobinscheduler: "drr",
  enhancedtransmissionselection: "ets",
  fairqueueing: "fq",
  fairqueueingcontrolleddelay: "fq_codel",
  flowqueuepie: "fq_pie",
  genericrandomearlydetection: "gred",
  heavyhitterfilter: "hhf",
  hierarchytokenbucket: "htb",
  bandmultiqueueing: "multiq",
  "networkemulator trafficcontrolqueueingdiscipline": "netem",
  pie: "pie",
  quickfairqueueing: "qfq",
  stochasticfairblue: "sfb",
  stochasticfairnessqueueing: "sfq",
  tokenbucketfilter: "tbf",
  triviallinkequalizer: "teql",
  qdisc: "ingress",
});

/** For keys that are set, and not switched off. */
const needsOfKey = table<(value: string) => Need[]>({
  ipmasquerade: () => MASQUERADE,
  nftset: () => NF_TABLES,
  foooverudp: () => FOU,
  use6rd: () => linkNeeds("sit"),
  mplsrouting: () => may("mpls_router"),
  tcpcongestioncontrolalgorithm: congestionNeeds,
});

export function readNetworkd(survey: Survey, { reason }: Call): void {
  if (!survey.seen.isFirst("networkd")) return;
  const { image } = survey;
  survey.add(reason, SOCKETS);
  for (const ending of [".netdev", ".network"]) {
    const shared = configFiles(image, `systemd/network/${ending.slice(1)}.d`);
    for (const file of configFiles(image, "systemd/network", ending).filter(
      ({ text }) => meaningfulLines(text, "#;").length > 0,
    )) {
      const settings = [file, ...shared, ...configFiles(image, `systemd/network/${baseName(file.path)}.d`)].flatMap(
        parseIni,
      );
      const first = at("networkd", file.path, 1);
      const kind = lastOf(settings, "kind", "netdev");
      const [name = ""] = wordsOf(kind?.value);
      if (isBinary(file.text) || !settings.some(({ section }) => section !== "")) {
        const needs = [...ALL_LINKS.needs, ...ALL_QDISCS.needs, ...guessed(MASQUERADE)];
        survey.unclear(first, "it has no [section]", { name: `${ALL_LINKS.name} and qdisc`, needs });
      } else if (kind && /^\w+$/.test(name)) survey.add({ kind: "networkd", ...kind.place }, linkNeeds(name));
      else if (ending === ".netdev") survey.unclear(first, "[NetDev] has no Kind= that can be read", ALL_LINKS);

      // systemd ships files that masquerade for containers; they apply only to links of the driver that they match.
      const drivers = wordsOf(lastOf(settings, "driver", "match")?.value ?? lastOf(settings, "kind", "match")?.value);
      const isForContainers =
        isVendors(file.path) && drivers.length > 0 && drivers.every((one) => /^(veth|bridge|tun)$/.test(one));
      for (const setting of settings) {
        const needs = [...settingNeeds(setting), ...(isVendors(setting.place.from) ? [] : matchedDrivers(setting))];
        survey.add(
          { kind: "networkd", ...setting.place },
          isForContainers ? guessed(needs).map((need) => ({ ...need, when: drivers })) : needs,
        );
      }
    }
  }
}

function settingNeeds({ section, key, value }: Setting): Need[] {
  if (key !== "") return isOff(value) ? [] : (needsOfKey(key)?.(wordsOf(value)[0] ?? "") ?? []);
  const qdisc = qdiscOfSection(section);
  return qdisc ? qdiscNeeds(qdisc) : section === "can" ? linkNeeds("can") : [];
}
