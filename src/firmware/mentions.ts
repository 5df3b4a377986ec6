import type { Elf } from "../modules/elf.ts";
import { fnmatch } from "../support/fnmatch.ts";
import { remembered } from "../support/remembered.ts";
import type { FirmwareName, FirmwareTree } from "./tree.ts";

const DATA_SECTION = /^\.(init\.)?(ro)?data/;
const WORD = /^[\w%][!-~]{2,199}$/;
const CONVERSION = /%[-+#0-9.*]*[hlz]*[a-zA-Z]/g;
const LOADS_FIRMWARE = /request_(partial_|i?hex_)?firmware|firmware_request_/;
const HEAD = 3;

/**
 * Many drivers declare little of their firmware, or none: btintel declares four files and builds the other names from
 * `intel/ibt-%04x-%04x.%s`, and the SOF drivers have only a folder, `intel/sof`. This finds firmware by such strings.
 */
export class Mentions {
  private readonly byFolder = new Map<string, FirmwareName[]>();
  private readonly byHead = new Map<string, FirmwareName[]>();

  constructor(private readonly tree: FirmwareTree) {
    for (const name of tree.names) {
      remembered(this.byHead, name.request.slice(0, HEAD), () => []).push(name);
      const folders = name.request.split("/").slice(0, -1);
      for (let end = 1; end <= folders.length; end++) {
        remembered(this.byFolder, folders.slice(0, end).join("/"), () => []).push(name);
        // ath11k has `WCN6855/hw2.0`, and joins it to its own folder.
        if (end > 2) remembered(this.byFolder, folders.slice(1, end).join("/"), () => []).push(name);
      }
    }
  }

  /** The firmware that a module's strings name. */
  in(elf: Elf): Set<FirmwareName> {
    const found = new Set<FirmwareName>();
    const isLoader = LOADS_FIRMWARE.test(elf.section(".strtab")?.toString("latin1") ?? "");
    for (const { name, data } of elf.sections) {
      if (!DATA_SECTION.test(name)) continue;
      for (const text of data.toString("latin1").match(/[ -~]{3,}/g) ?? []) {
        // In a module that only holds another's tables, a plain word is too likely to be something else.
        if (WORD.test(text) && (isLoader || /[/.]/.test(text))) for (const each of this.named(text)) found.add(each);
      }
    }
    return found;
  }

  private named(text: string): FirmwareName[] {
    const [head = ""] = text.split("%", 1);
    if (head === text) {
      if (/[*?[]/.test(text)) return [];
      const stem = text.replace(/[-_./]$/, "");
      return [...this.tree.relatives(text), ...this.tree.family(stem), ...(this.byFolder.get(stem) ?? [])];
    }
    // More may be appended to what the format gives.
    const pattern = `${text.replace(/[*?[\\]/g, "?").replace(CONVERSION, "*")}*`;
    // `%sRCA%d.bin` says enough, and `%s.bin` doesn't.
    const isTelling = /[A-Za-z\d]{3}.*\.[a-z]+\*$/.test(pattern);
    const candidates =
      head.length >= HEAD ? (this.byHead.get(head.slice(0, HEAD)) ?? []) : isTelling ? this.tree.names : [];
    return candidates.filter(({ request }) => request.startsWith(head) && fnmatch(pattern, request));
  }
}
