import { meaningfulLines, quoted } from "../../../support/text.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { must } from "../../core/need.ts";
import type { Reason } from "../../core/reason.ts";
import { ALL_IPSETS } from "../../kinds/netfilter.ts";
import { type Call, loadedTexts, optionValue } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

const CREATES = /^(create|new|n|-N|--create)$/;

export function runIpset(survey: Survey, call: Call): void {
  if (!call.args.some((arg) => /^(restore|-R|--restore)$/.test(arg))) {
    addCommand(survey, call.reason, call.args);
    return;
  }
  const texts = loadedTexts(survey, call, "ipset", "ipset", optionValue(call.args, "-file", "-f"));
  if (!texts) survey.unclear(call.reason, "the sets are made at run time", ALL_IPSETS);
  for (const { text, locate } of texts ?? []) {
    const lines = meaningfulLines(text);
    const stray = lines.find(
      (line) => !/^(create|new|add|del|flush|destroy|swap|rename|COMMIT|[nadxfwe]|-\S+)(\s|$)/.test(line.text),
    );
    if (stray) survey.unclear(locate(stray.number), `${quoted(stray.text)} is no ipset command`, ALL_IPSETS);
    for (const line of lines) addCommand(survey, locate(line.number), line.text.split(/\s+/));
  }
}

function addCommand(survey: Survey, reason: Reason, args: readonly string[]): void {
  // Options may come before the command, and a set's name after it may be any word.
  const command = args.find((arg) => CREATES.test(arg) || (!arg.startsWith("-") && isKnown(arg))) ?? "";
  const type = args.find((arg) => /^(hash|bitmap|list):[a-z,]+$/.test(arg));
  if (!type && !CREATES.test(command)) return;
  if (type) survey.add(reason, must(`ip_set_${type}`));
  else survey.unclear(reason, "the set's type is not of the form hash:ip", ALL_IPSETS);
}
