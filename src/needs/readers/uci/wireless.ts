import { uciValue } from "../../../syntax/uci.ts";
import { guessed, matching, may } from "../../core/need.ts";
import { linkNeeds, SOCKETS } from "../../kinds/links.ts";
import { addUnknown, type UciConfig, wordsAt } from "./config.ts";

const RADIO = [...linkNeeds("wlan"), ...may("mac80211", "devname:rfkill"), ...SOCKETS];
const ALL = { name: "every Wi-Fi driver", needs: [...guessed(RADIO), ...matching("drivers/net/wireless/")] };

export const wireless: UciConfig = {
  all: () => ALL,
  types: /^wifi-/,
  generated: "wifi-device",
  isOff: (section, others) =>
    /^(1|true)$/.test(uciValue(section, "disabled") ?? "") ||
    (section.options.get("device")?.values.every((radio) => others?.has(radio)) ?? false),
  read(survey, section, locate) {
    const reason = locate(section.line);
    if (section.type === "wifi-device") {
      survey.add(reason, RADIO);
      // Only the hardware tells which driver that is.
      survey.onDevice?.({ name: section.name ?? "a radio", preset: "wifi", reason });
    }
    for (const [type, own] of wordsAt(section, locate, "type"))
      if (type !== "mac80211") addUnknown(survey, own, "type", type, ALL);
    // hostapd makes these links itself.
    const makesLinks = [
      ...wordsAt(section, locate, "dynamic_vlan", "per_sta_vif", "vlan_tagged_interface", "vlan_file"),
    ];
    for (const [value, own] of makesLinks)
      if (value !== "0") survey.add(own, guessed(["bridge", "vlan"].flatMap(linkNeeds)));
  },
};
