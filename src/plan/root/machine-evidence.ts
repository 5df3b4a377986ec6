import { type Catalog, isBuiltIn } from "../../modules/catalog.ts";
import {
  type Drivers,
  FEWEST_LOADED,
  leadsThere,
  membersOf,
  namesRootFilesystem,
  part,
  type Way,
} from "../../modules/root-ways.ts";
import { type Reason, readPreset } from "../../needs/index.ts";
import type { References } from "../../selection/active/references.ts";
import { factsOf, type Observation } from "../../selection/observation.ts";
import type { Selection } from "../../selection/stored.ts";
import { isVendors } from "../../system/files/ownership.ts";

/** People keep this for what they plug in, so it doesn't say that the root is on a USB disk. */
const ALL_OF_USB = /(^|\/|\*)usb[/*]+$/;

/** What the selection says about the machine, as far as it can be trusted. */
export class MachineEvidence {
  /** Whether it describes a whole machine, so that what it lacks as a module may be built in. */
  readonly isComplete: boolean;
  /** The modules that were loaded on the device. */
  readonly loaded: ReadonlySet<string>;
  /** The observations that each describe one machine. Any other only adds to those. */
  readonly machines: readonly Observation[];
  private readonly sound: Observation[];

  /** With `machine`, it tells only of that one. */
  constructor(
    private readonly selection: Selection,
    references: References,
    private readonly catalog: Catalog,
    machine?: Observation,
  ) {
    this.sound = selection.observations.filter(({ doubt }) => doubt === undefined);
    const builtIn = [...catalog.builtin.keys(), ...selection.generations.flat().flatMap(({ builtin }) => builtin)];
    const showsRoot = (names: string[]): boolean => namesRootFilesystem(names) || namesRootFilesystem(builtIn);
    const whole = (machine ? [machine] : this.sound).filter((each) => {
      if (each.kind === "lsmod") return !each.isExcerpt && showsRoot(each.data);
      return each.kind === "profile" || factsOf(each, "board").length > 0;
    });
    this.machines = whole.filter((each) => !each.isBare && (each.kind !== "profile" || isWholeProfile(each)));
    // `limopack --install` marks every loaded module static.
    const statics = [...references].flatMap(([name, { isStatic }]) => (isStatic ? [name] : []));
    this.isComplete =
      whole.length > 0 ||
      selection.presets.some((name) => readPreset(name).boots) ||
      (statics.length >= FEWEST_LOADED && showsRoot(statics));
    this.loaded = new Set(whole.flatMap((each) => (each.kind === "lsmod" ? each.data : factsOf(each, "module"))));
  }

  /** Whether a reason to keep a module also says that the machine has its hardware. */
  vouchesFor(name: string, { kind, from, formerName, request }: Reason): boolean {
    if (kind === "preset") return readPreset(from).boots ?? false;
    if (kind === "keep" && ALL_OF_USB.test(from)) return false;
    if (kind === "modules-load") return !isVendors(from);
    if (kind === "formerly-built-in") return this.isComplete;
    if (kind !== "lsmod" && kind !== "profile" && kind !== "dtb") return /^(keep|static|reference|claim)$/.test(kind);
    // A file that was saved again keeps its name, so the name alone doesn't tell the sound one.
    const namesakes = this.selection.observations.filter((each) => each.kind === kind && each.from === from);
    const sound = namesakes.filter((each) => this.sound.includes(each));
    if (sound.length === namesakes.length) return true;
    return sound.some(({ data }) => kind !== "lsmod" || data.includes(formerName ?? request ?? name));
  }

  /**
   * The ways that the device was seen to have, each with only the modules that it used. None if it showed none.
   * `known` are the modules that this kernel has or had.
   */
  usedWays(ways: readonly Way[], known: Drivers, used = this.loaded): Way[] {
    const seen = new Map([...known].filter(([name]) => used.has(name) || isBuiltIn(this.catalog, name)));
    const open = ways.filter((way) => leadsThere(way, seen));
    if (!open.some((way) => way.some((each) => membersOf(each, seen).some((name) => used.has(name))))) return [];
    return open.map((way) => way.map((each) => ({ ...each, ...part(membersOf(each, seen).join(" ")) })));
  }
}

/** A few modaliases may be those of what someone plugs in. The list of a whole machine has its processor or its board. */
function isWholeProfile(profile: Observation): boolean {
  const modaliases = factsOf(profile, "modalias");
  return (
    factsOf(profile, "mount").length > 0 ||
    profile.data.filter((fact) => /^(module |driver |modalias (?!usb:|hid:|input:))/.test(fact)).length >=
      FEWEST_LOADED ||
    modaliases.some((modalias) => /^(cpu|dmi):/.test(modalias))
  );
}
