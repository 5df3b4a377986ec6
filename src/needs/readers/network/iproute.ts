import { meaningfulLines } from "../../../support/text.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { crypto, family, guessed, matching, may, must, type WholeFamily } from "../../core/need.ts";
import type { Reason } from "../../core/reason.ts";
import { ALL_LINKS, ALL_QDISCS, congestionNeeds, FOU, linkNeeds, namedLinkNeeds, TUN } from "../../kinds/links.ts";
import { type Call, loadedTexts, optionValue } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

/** iproute2 takes any start of a keyword for it. */
const isShortFor = (keyword: string, word = "", least = 1): boolean => word.length >= least && keyword.startsWith(word);

export function runIp(survey: Survey, call: Call): void {
  eachCommand(survey, call, ALL_LINKS, (args, reason) => {
    const start = args.findIndex(
      (arg, index) => !arg.startsWith("-") && !/^--?(n|netns|f|family)$/.test(args[index - 1] ?? ""),
    );
    const [object, verb, , ...inner] = args.slice(start);
    const verbs = ["add", "replace", ...(isShortFor("route", object) ? ["change", "append"] : [])];
    // A verb that is chosen at run time may be any, and then the kind shows what is meant.
    const mayBeMade = !isKnown(verb ?? "") && args.some((arg) => /^(type|mode)$/.test(arg));
    const isMade = mayBeMade || verbs.some((one) => isShortFor(one, verb));
    const addLink = (kind: string | undefined): void => {
      if (kind !== undefined && isKnown(kind)) survey.add(reason, linkNeeds(kind));
      else survey.unclear(reason, "the kind of link is chosen at run time", ALL_LINKS);
    };
    for (const word of [args[start + 2], optionValue(args, "dev")]) survey.add(reason, namedLinkNeeds(word));
    if ((isShortFor("netns", object, 3) || object === "vrf") && isShortFor("exec", verb)) {
      survey.queue.command(inner.map((word) => `'${word.replaceAll("'", "")}'`).join(" "), reason);
    } else if (isShortFor("link", object) && optionValue(args, "type") === "can") addLink("can");
    else if (!isMade && object !== "xfrm") return;
    else if (isShortFor("link", object)) addLink(optionValue(args, "type"));
    else if (isShortFor("tuntap", object, 4) || object === "tap") survey.add(reason, TUN);
    else if (isShortFor("tunnel", object))
      addLink(optionValue(args, "mode") ?? (args.includes("-6") ? "ip6tnl" : "sit"));
    else if (object === "fou" || object === "l2tp" || object === "macsec") addLink(object);
    else if (object === "xfrm") {
      const isAlgorithm = (arg: string, index: number): boolean =>
        arg.includes("(") || /^(enc|auth|auth-trunc|aead|comp)$/.test(args[index - 1] ?? "");
      const algorithms = args.filter(isAlgorithm).flatMap((arg) => arg.match(/\w+/g) ?? []);
      survey.add(reason, [
        ...must("net-pf-16-proto-6"),
        ...family("xfrm-type-*"),
        ...algorithms.flatMap((name) => crypto(name)),
      ]);
    }
    const [encapsulation, congestion] = [
      optionValue(args, "encap"),
      optionValue(
        args.filter((arg) => arg !== "lock"),
        "congctl",
      ),
    ];
    if (encapsulation && !isKnown(encapsulation)) survey.add(reason, [...guessed(FOU), ...family("rtnl-lwt-*")]);
    else if (encapsulation)
      survey.add(reason, /^(fou|gue)$/.test(encapsulation) ? FOU : may(`rtnl-lwt-${encapsulation.toUpperCase()}`));
    if (congestion) survey.add(reason, isKnown(congestion) ? congestionNeeds(congestion) : matching("tcp_*"));
  });
}

const OBJECTS = ["qdisc", "class", "filter", "actions"];

export function runTc(survey: Survey, call: Call): void {
  eachCommand(survey, call, ALL_QDISCS, (args, reason) => {
    const verb = args[args.findIndex((arg) => OBJECTS.some((object) => isShortFor(object, arg))) + 1] ?? "";
    const isMade = ["add", "replace", "change"].some((each) => args.includes(each) || isShortFor(each, verb));
    if (!isMade && isKnown(verb)) return;
    // Each qdisc, classifier, action and match has a module of its name, so every word is tried as each.
    const prefixes = args.includes("qdisc") ? ["sch"] : ["sch", "cls", "act", "em"];
    const words = args
      .flatMap((arg) => arg.match(/^[a-z]\w+/g) ?? [])
      .map((word) => word.replace(/^clsact$/, "ingress"));
    const verdicts = args.some((arg) => /^(drop|pass|ok|continue|reclassify|pipe|trap|goto)$/.test(arg))
      ? ["gact"]
      : [];
    survey.add(
      reason,
      [...words, ...verdicts].flatMap((word) => may(...prefixes.map((prefix) => `${prefix}_${word}`))),
    );
    if (isMade && args.some((arg, index) => !isKnown(arg) && /^(root|action)$|:\w*$/.test(args[index - 1] ?? ""))) {
      survey.unclear(reason, "the qdisc or action is chosen at run time", ALL_QDISCS);
    }
  });
}

/** Both programs take their commands from the arguments, or from a file with -batch. */
function eachCommand(
  survey: Survey,
  call: Call,
  all: WholeFamily,
  read: (args: string[], reason: Reason) => void,
): void {
  const flag = call.args.findIndex((arg) => /^--?b(atch)?$/.test(arg));
  if (flag < 0) {
    read(call.args, call.reason);
    return;
  }
  const texts = loadedTexts(survey, call, call.reason.kind, call.name, call.args[flag + 1]);
  if (!texts) survey.unclear(call.reason, "the commands are made at run time", all);
  for (const { text, locate } of texts ?? [])
    for (const line of meaningfulLines(text)) read(line.text.split(/\s+/), locate(line.number));
}
