import { hasProgram } from "../../../image/programs.ts";
import { baseName } from "../../../support/file-names.ts";
import { isBinary, quoted } from "../../../support/text.ts";
import type { Mount } from "../../../syntax/fstab.ts";
import { continuedLines } from "../../../syntax/lines.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { guessed, matching, must } from "../../core/need.ts";
import { at, type Reason } from "../../core/reason.ts";
import { deviceNeeds } from "../../kinds/devices.ts";
import { ALL_FILESYSTEMS, FUSE, filesystemNeeds, LOOP, USUAL_ROOTS } from "../../kinds/filesystems.ts";
import { type Call, optionValue, optionValues } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

/** The types whose source is a name, or a folder, and never a file that mount puts on a loop device. */
const NO_BLOCK_SOURCE = /^(none|swap|r?bind|tmpfs|overlay|ecryptfs|9p|virtiofs|vboxsf|cifs|smb3|ceph|fuse.*)$/;

/** A root on one of these has its tools. */
const RARE_ROOTS = ["btrfs", "xfs", "jfs", "reiserfs", "nilfs2", "bcachefs", "ubifs", "jffs2"];

export const isPlainFile = (source: string): boolean => /^\/(?!dev\/|\/)/.test(source);

export function addMount(survey: Survey, reason: Reason, { source, type, options }: Mount): void {
  const isLooped = isPlainFile(source) && !NO_BLOCK_SOURCE.test(type) && !/(^|,)(r?bind|move)(,|$)/.test(options);
  survey.add(reason, [
    // `sshfs#host:` is the old way to name a FUSE program.
    ...(/^[\w.-]+#/.test(source) ? FUSE : filesystemNeeds(type, options, survey)),
    ...deviceNeeds(survey, source),
    ...(isLooped ? LOOP : []),
  ]);
  for (const [, name = ""] of options.matchAll(/x-systemd\.(?:requires|wants)=([^,/]+)/g)) {
    survey.queue.service(name, reason);
  }
}

/** Every line counts, `noauto` too: someone means to mount it. */
export function readFstab(survey: Survey): void {
  for (const { path, mounts } of survey.system.mountTables()) {
    for (const { target, line, ...mount } of mounts) {
      const reason = at("fstab", path, line.number);
      if (/^["']?\/|^(none|swap)/i.test(target) && /^[\w.,+-]+$/.test(mount.type) && !isBinary(line.text)) {
        // The root is the one filesystem that the image tells about.
        const isOpenRoot = target === "/" && mount.type === "auto";
        if (isOpenRoot)
          survey.add(
            reason,
            guessed(rootTypes(survey).flatMap((type) => filesystemNeeds(type, mount.options, survey))),
          );
        addMount(survey, reason, isOpenRoot ? { ...mount, type: "none" } : mount);
      } else {
        survey.unclear(reason, `${quoted(line.text)} is not "device mount-point type options"`, ALL_FILESYSTEMS);
        if (isBinary(line.text)) break;
      }
    }
  }
}

function rootTypes({ image }: Survey): string[] {
  const own = image.raw?.filesystem;
  return own
    ? [own]
    : [
        ...USUAL_ROOTS,
        ...RARE_ROOTS.filter((type) => hasProgram(image, `fsck.${type}`) || hasProgram(image, `mkfs.${type}`)),
      ];
}

export function runMount(survey: Survey, { name, args, reason }: Call): void {
  const options = optionValues(args, "-o", "--options").join(",");
  const type = /^mount\.(\w+)/.exec(name)?.[1] ?? optionValue(args, "-t", "--types", "--type");
  const operands = args.filter(
    (arg, index) => !arg.startsWith("-") && !/^(-[a-z]*[to]|--(types?|options))$/.test(args[index - 1] ?? ""),
  );
  // systemd-mount makes up a mount point.
  const isNamed =
    (name === "systemd-mount" && operands.length > 0 && !args.some((arg) => /^(-u|--umount)$/.test(arg))) ||
    args.some((arg) => /^(-[LU]|--label|--uuid)/.test(arg));
  // With one operand or -a, fstab has the rest.
  if ((operands.length < 2 && !isNamed) || args.some((arg) => /^(-[aBRM]|--(all|r?bind|move|make-\w+))$/.test(arg)))
    return;
  // Further options may follow in a variable, as in `bind$options`.
  if (/(^|,)(remount|r?bind\$)/.test(options)) return;
  const [source = ""] = operands;
  const told = /^\/\//.test(source) ? "cifs" : /^[^/]+:\//.test(source) ? "nfs" : "auto";
  const known = options.split(",").filter(isKnown).join(",");
  if (/(^|,)(iocharset|nls|codepage)=[^,]*\$/.test(options)) survey.add(reason, matching("nls_*"));
  addMount(survey, reason, { source, type: type !== undefined && isKnown(type) ? type : told, options: known });
}

/** The maps of the automount daemon, where an entry with no type is NFS. */
export function readAutomountMaps(survey: Survey, call: Call): void {
  survey.add(call.reason, must("fs-autofs"));
  const folders = ["/etc", "/etc/autofs"];
  const usual = folders.flatMap((folder) => [`${folder}/auto.*`, `${folder}/auto.master.d/*.autofs`]);
  // The stock programs among the maps count only where a master map names them.
  const files = survey.files.expand(...usual).filter((path) => survey.image.head(path, 2) !== "#!");
  const maps = survey.files.unread("autofs", ...files);
  for (const { path, text } of maps) {
    for (const line of continuedLines(text, { dropsComments: true })) {
      const [, map = "", ...rest] = line.text.split(/\s+/);
      const isMaster = /master|\.autofs$/.test(baseName(path));
      if (isMaster)
        maps.push(...survey.files.unread("autofs", ...survey.files.expandIn(folders, map.replace(/^\w+(,\w+)?:/, ""))));
      const options = [map, ...rest].flatMap((word) => /^["']?-(.*)/.exec(word)?.[1] ?? []).join(",");
      const stated = /fstype=([\w.-]+)/.exec(line.text)?.[1];
      const type = stated ?? (/[\w\]&]:\/|\s-hosts\b/.test(line.text) ? "nfs" : "none");
      const source = /\s:(\S+)/.exec(line.text)?.[1] ?? "";
      addMount(survey, { ...at("autofs", path, line.number), optional: true }, { source, type, options });
    }
  }
}
