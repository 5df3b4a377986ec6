import { decodePasted } from "../../support/text.ts";

/** What the guest's console showed. */
export interface Transcript {
  /** The texts of the agent's records with this tag, in order. */
  said(tag: string): string[];
  /** Every other line. */
  console: string[];
}

const RECORD = /@kmodtrim ([a-z]+)([:+])(.*)/s;

/** templates/boot/common.sh writes the records. One may follow a prompt or a time on its line. */
export function parseTranscript(bytes: Buffer): Transcript {
  const records = new Map<string, string[]>();
  const unfinished = new Map<string, string>();
  const others: string[] = [];
  // Bytes, until the parts are joined: a part may end inside a character.
  const raw = (text: string): Buffer => Buffer.from(text, "latin1");
  for (const line of bytes.toString("latin1").split("\n")) {
    const [, tag, mark, part = ""] = RECORD.exec(line) ?? [];
    if (tag === undefined) {
      others.push(line);
      continue;
    }
    const text = (unfinished.get(tag) ?? "") + (part.endsWith("\r") ? part.slice(0, -1) : part);
    unfinished.set(tag, mark === "+" ? text : "");
    if (mark === "+") continue;
    if (!records.has(tag)) records.set(tag, []);
    records.get(tag)?.push(raw(text).toString());
  }
  const console = decodePasted(raw(others.join("\n"))).split("\n");
  return { said: (tag) => records.get(tag) ?? [], console: console.filter((line) => line.trim() !== "") };
}

/** Whether the console's newest text shows that nothing more will come. Some boards can neither power off nor reset. */
export function isOver(text: string): boolean {
  const wholeLines = text.split("\n").slice(0, -1);
  return wholeLines.some((line) => {
    const tag = RECORD.exec(line)?.[1];
    return tag === undefined ? /\d\] (?:Kernel panic - |reboot: )/.test(line) : tag === "end";
  });
}

/** Where a boot through the firmware waits for ever. */
const DEAD_ENDS: [sign: RegExp, cause: string][] = [
  [/>>Start (?:PXE|HTTP)|UEFI Interactive Shell|No bootable option/, "the firmware could start no boot loader"],
  [
    /\bgrub(?: rescue)?> |you need to load the kernel first|Failed to boot both/,
    "the boot loader could start no kernel",
  ],
  [
    /(?:in|Entering|target.*) emergency mode|emergency (?:recovery )?shell\.|Dropping to (?:a|debug) shell/i,
    "it fell into emergency mode",
  ],
  // systemd would first wait for the volume until its time is up.
  [/Failed to start systemd-(?:verity|crypt)setup@(?:root|usr)\b/, "the initramfs could not open the root's volume"],
  [/Please (?:enter passphrase|unlock disk)/, "it asked for a passphrase"],
  [/ login: /, "it came to a login prompt without boot's agent"],
];

/** Gives a function that is told the console's newest text, and says why the agent will never start. */
export function watchForDeadEnds(): (text: string) => string | undefined {
  let hasStarted = false;
  return (text) => {
    hasStarted ||= text.includes("@kmodtrim started:");
    return hasStarted ? undefined : DEAD_ENDS.find(([sign]) => sign.test(text))?.[1];
  };
}
