import { Refusal } from "../../../support/errors.ts";
import { type BootPartition, type CommandLine, commandLines, rootsOn } from "./boot-partitions.ts";
import { showBootPartitions } from "./boot-places.ts";
import { BOOT_POINTS, type Declared, declaredMounts, hasType, matters, unreadWarnings } from "./declared.ts";
import { diskNamedBy, isLookedUp, partitionsNamed } from "./devices.ts";
import type { Disk, Opened } from "./disk.ts";
import { holdsFiles, MountedTree } from "./mounted-tree.ts";
import type { Partition } from "./partitions.ts";
import { discovered } from "./roles.ts";
import { mayHoldFiles } from "./verity.ts";

const DATABASES = ["/lib/dpkg/status", "/lib/rpm", "/lib/pacman/local", "/lib/opkg"];

/** Puts a disk together around one root, as the device would. */
export class Assembly {
  readonly tree: MountedTree;
  /** Held back, as several roots may be tried. */
  readonly warnings: string[] = [];
  /** Where the system mounts each partition, whether or not it shows there. */
  readonly claims = new Map<Partition, Declared>();
  /** The mounts whose device is none of this disk's, as far as can be told. */
  readonly lacking: Declared[] = [];
  private readonly lines: CommandLine[];
  private readonly diskNames: string[];

  private constructor(
    readonly disk: Disk,
    root: Opened,
    readonly boots: readonly BootPartition[],
    private readonly preferred?: Partition,
  ) {
    this.tree = new MountedTree(root);
    const all = [...boots.flatMap(({ lines }) => lines), ...commandLines(root.files, [...BOOT_POINTS, "/etc/kernel"])];
    this.lines = all.filter((line) => !line.has("root") || this.namesRoot(line.get("root") as string));
    const listed = declaredMounts(root.files).flatMap(({ point, source }) => (point === "/" ? [source] : []));
    this.diskNames = [...listed, ...rootsOn(this.lines)].flatMap((source) => diskNamedBy(source) ?? []);
  }

  /** `preferred` settles a choice between partitions that a name or a type leaves open. */
  static async of(disk: Disk, root: Opened, boots: readonly BootPartition[], preferred?: Partition): Promise<Assembly> {
    const assembly = new Assembly(disk, root, boots, preferred);
    await assembly.mountAll();
    await showBootPartitions(assembly);
    await assembly.bindAll();
    assembly.warnOfLacking();
    return assembly;
  }

  /** For a /usr that no root mounts. It stands in for the root, and its files name each other through a link. */
  static async ofUsr(disk: Disk, usr: Opened, boots: readonly BootPartition[]): Promise<Assembly> {
    const assembly = new Assembly(disk, usr, boots);
    assembly.tree.link("/usr", "/");
    await showBootPartitions(assembly);
    return assembly;
  }

  namesRoot(source: string): boolean {
    return partitionsNamed(source, this.disk.partitions).includes(this.tree.root.partition);
  }

  unread(point: string, cause: string | Refusal): void {
    this.warnings.push(...unreadWarnings(this.disk.name, point, cause));
  }

  private async mountAll(): Promise<void> {
    const declared = (): Declared[] => declaredMounts(this.tree.view()).filter(({ point }) => point !== "/");
    // /usr comes first: it has mount units of its own, and links such as /lib lead into it.
    const source = this.lines.findLast((line) => line.has("mount.usr"))?.get("mount.usr");
    const listed = declared().find(({ point }) => point === "/usr");
    const isTold = source !== undefined && (isLookedUp(source) || !listed);
    const usr: Declared | undefined = isTold ? { source, point: "/usr", type: "auto", by: "command line" } : listed;
    await (usr ? this.mountDeclared(usr) : this.discover("usr"));

    const rest = declared().filter(({ point }) => point !== "/usr");
    if (!rest.some(({ point }) => point === "/var")) await this.discover("var");
    for (const mount of rest) await this.mountDeclared(mount);
  }

  private async mountDeclared(mount: Declared): Promise<void> {
    if (mount.isBind) return;
    const named = this.named(mount);
    if (named.length === 0) this.lacking.push(mount);
    else if (named.length === 1) await this.mount(named[0] as Partition, mount);
    else this.unread(mount.point, `${mount.source} could be partition ${numbersOf(named)}`);
  }

  private named(mount: Declared): Partition[] {
    const { source, point } = mount;
    const { root } = this.tree;
    // A node such as /dev/sda1 may be another disk's, which shows where it contradicts this one.
    const fits = (partition: Partition): boolean =>
      diskNamedBy(source) === undefined ||
      (hasType(partition, mount) && (matters(point) || !this.claims.has(partition)));
    // A card that may also boot from USB names its boot partition either way.
    const boots = BOOT_POINTS.includes(point) ? this.boots.map(({ partition }) => partition) : [];
    const isBoot = partitionsNamed(source, boots).length > 0;
    const all = partitionsNamed(source, this.disk.partitions, isBoot ? [] : this.diskNames);
    const named = this.narrowed(all.filter((partition) => partition !== root.partition && fits(partition)));
    if (named.length < 2 || !BOOT_POINTS.includes(point)) return named;
    // The boot partitions of an A/B card are often copies, with one label. All of them show anyway.
    const ours = this.boots.find(
      ({ partition, lines }) => named.includes(partition) && rootsOn(lines).some((root) => this.namesRoot(root)),
    );
    return [ours?.partition ?? (named[0] as Partition)];
  }

  private narrowed(partitions: Partition[]): Partition[] {
    return this.preferred && partitions.includes(this.preferred) ? [this.preferred] : partitions;
  }

  /** systemd mounts a partition by its GPT type alone, unless the folder has files already. */
  private async discover(role: "usr" | "var"): Promise<void> {
    const { disk, tree } = this;
    const point = `/${role}`;
    const typed = discovered(disk.partitions, role).filter((each) => each !== tree.root.partition);
    // The second /usr of an A/B disk is empty until its first update.
    const found = this.narrowed(role === "usr" && typed.length > 1 ? typed.filter(mayHoldFiles) : typed);
    const [first] = found;
    if (!first) return;
    if (role === "usr" && found.length > 1) return this.unread(point, `partition ${numbersOf(found)} could be it`);
    const mount: Declared = { source: "", point, type: "auto", by: "partition type" };
    if (!tree.holdsFiles(tree.view().realPath(point))) return this.mount(first, mount);
    // Something else than systemd must mount it then, if it has what the root lacks.
    const marks = role === "var" ? DATABASES : ["/lib/modules"];
    const opened = await disk.open(first);
    const mark = opened instanceof Refusal ? undefined : marks.find((each) => opened.files.stat(each));
    if (mark === undefined) return;
    if (!tree.view().stat(point + mark)) return this.mount(first, mount);
    this.unread(point, `the root has files there too, and nothing but its type mounts partition ${numbersOf(found)}`);
  }

  private async mount(partition: Partition, mount: Declared): Promise<void> {
    const { tree } = this;
    if (!this.claims.has(partition)) this.claims.set(partition, mount);
    // The system starts on the root's own /etc, so neither of the two tells all.
    if (mount.point === "/etc") return this.unread(mount.point, `it is partition ${partition.volume.partition}`);
    const opened = await this.disk.open(partition);
    if (opened instanceof Refusal) return this.unread(mount.point, opened);
    const isBoot = this.boots.some((boot) => boot.partition === partition);
    // Such as /boot/uboot or /flash, which becomes a link once the partition has a usual place.
    if (isBoot && !BOOT_POINTS.includes(mount.point) && !/^\/(usr|var)$/.test(mount.point)) return;

    const view = tree.view();
    const point = view.realPath(mount.point);
    if (point === "/" || tree.isMountPoint(point) || (view.lstat(point)?.type ?? "folder") !== "folder") return;
    // An empty partition is filled at the first boot, from the files that it would hide.
    if (tree.holdsFiles(point) && (mount.isManual || !holdsFiles(opened.files, "/"))) return;
    const shown = tree.pointOf(opened);
    if (shown === undefined) tree.mount({ ...opened, point, by: mount.by });
    else tree.link(point, shown);
  }

  /** A name that only the device can look up is taken for that of the boot partition which got its place. */
  private warnOfLacking(): void {
    const { tree } = this;
    for (const { source, point, by, isManual } of this.lacking) {
      const isFilled = !isLookedUp(source) && tree.isMountPoint(tree.view().realPath(point));
      if (!isManual && !isFilled) this.unread(point, `the disk has no partition ${source}, which the ${by} names`);
    }
  }

  private async bindAll(): Promise<void> {
    const { tree } = this;
    for (const { source, point, isBind, isManual } of declaredMounts(tree.view())) {
      if (!isBind || isManual || !matters(point) || point === "/etc" || !source.startsWith("/")) continue;
      const [holder] = [...this.claims].findLast(([, claim]) => `${source}/`.startsWith(`${claim.point}/`)) ?? [];
      const opened = holder && (await this.disk.open(holder));
      if (opened instanceof Refusal) this.unread(point, opened);
      const view = tree.view();
      const from = view.realPath(source);
      if (view.lstat(from)?.type === "folder" && holdsFiles(view, from)) tree.link(view.realPath(point), from);
    }
  }
}

const numbersOf = (partitions: readonly Partition[]): string =>
  partitions.map(({ volume }) => volume.partition).join(" or ");
