import type { Image } from "../../../image/image.ts";
import { readShippedTree } from "../../../modules/device-trees.ts";
import { Refusal } from "../../../support/errors.ts";
import { lazy, remembered } from "../../../support/remembered.ts";
import { treeFacts } from "../../../syntax/devicetree/facts.ts";
import { isOverlay } from "../../../syntax/devicetree/overlay.ts";
import { hasParameter, type Parameter, parameterKey } from "../../../syntax/devicetree/overrides.ts";
import type { TreeNode } from "../../../syntax/devicetree/tree.ts";
import type { Fault, OverlayStep, ParameterStep, Setup } from "../../../system/boot/setup.ts";
import { addFirmwareNames, overlayFacts, parameterFacts, propertyFacts } from "./apply.ts";

type Step = Setup["steps"][number];

/** What one step of a setup does, on all the boards that it was tried on. */
export interface Effect {
  step: Step;
  facts: Set<string>;
  /** The nodes that it enables, by labels that no board has. Absent once it fits one. */
  unknown?: string[];
}

/** `dtparam=spi`, `fdt set /spi status`, or an overlay's name. */
export function stepName(step: Step): string {
  if (!("parameter" in step)) return step.name;
  return step.node ? `fdt set ${step.node} ${step.parameter.name}` : `dtparam=${step.parameter.name}`;
}

/** One overlay with one list of parameters. Steps that do the same share it, as a config.txt for many boards repeats itself. */
interface Application {
  overlay: TreeNode;
  step: OverlayStep;
  parameters?: readonly Parameter[];
}

/** What has been done to one tree already. */
interface Done {
  overlays: Map<Application, ReturnType<typeof overlayFacts>>;
  parameters: Map<string, string[]>;
}

/** Does to boards' trees what a setup tells the boot loader to do. */
export class Trial {
  readonly effects: Effect[];
  private readonly unread: Fault[] = [];
  private readonly overlays = new Map<Step, TreeNode[]>();
  private readonly files = new Map<string, TreeNode>();
  private readonly applications = new Map<Step, Application[]>();
  private readonly boardParameters = new Set<string>();
  private readonly fitting = new Set<Step>();
  private hasBoard = false;

  constructor(
    private readonly image: Image,
    private readonly setup: Setup,
  ) {
    this.effects = setup.steps.map((step) => ({ step, facts: new Set() }));
    const known = new Map<TreeNode, Map<string, Application>>();
    for (const step of setup.steps) {
      if ("parameter" in step) continue;
      this.overlays.set(step, this.read(step));
      const applications = this.overlaysOf(step).flatMap((overlay) =>
        (step.variants ?? [undefined]).map((parameters) => {
          const key = `${step.isCompletedLater} ${parameters?.map((each) => parameterKey(overlay, each)).filter(Boolean)}`;
          return remembered(
            remembered(known, overlay, () => new Map()),
            key,
            () => ({ overlay, step, parameters }),
          );
        }),
      );
      this.applications.set(step, [...new Set(applications)]);
    }
  }

  overlaysOf(step: Step): TreeNode[] {
    return this.overlays.get(step) ?? [];
  }

  /** It changes `base`. With `widens`, an overlay that enables what the tree doesn't name keeps every disabled node. */
  on(base: TreeNode, { widens = false } = {}): void {
    this.hasBoard ||= base.children.size > 0;
    if (this.setup.firmwareTrees) addFirmwareNames(base);
    for (const name of base.children.get("__overrides__")?.properties.keys() ?? []) this.boardParameters.add(name);
    const done: Done = { overlays: new Map(), parameters: new Map() };
    const disabled = lazy(() => disabledFacts(base));
    for (const effect of this.effects) {
      const { step } = effect;
      const isInDoubt = widens && this.isInDoubt(effect);
      const facts = "parameter" in step ? this.set(base, step, done) : this.apply(base, effect, done);
      for (const fact of [...facts, ...(isInDoubt ? disabled() : [])]) effect.facts.add(fact);
    }
  }

  /** Whether it is to be loaded on every board, and enables a node that none of them has. */
  isInDoubt({ step, unknown }: Effect): boolean {
    return unknown !== undefined && !("parameter" in step || step.isGuess || step.isForSomeBoards);
  }

  /** Whether it sets a property of a node that none of the trees has had. */
  missesNode({ step }: Effect): boolean {
    return "parameter" in step && step.node !== undefined && !this.fitting.has(step);
  }

  /** Whether one of the overlays has a parameter of that name. */
  isOverlayParameter(name: string): boolean {
    return [...this.files.values()].some((overlay) => hasParameter(overlay, name));
  }

  /** The overlays that can't be found or understood. */
  faults(): Fault[] {
    const mistyped = this.setup.steps.flatMap((step) =>
      "parameter" in step || !this.hasBoard
        ? []
        : this.unknownParameters(step).map((name) => ({
            place: step.place,
            cause: `the overlay ${step.name} has no parameter ${name}`,
          })),
    );
    return [...this.unread, ...mistyped];
  }

  private set(base: TreeNode, step: ParameterStep, done: Done): string[] {
    const { node, parameter } = step;
    if (!node) return remembered(done.parameters, parameterKey(base, parameter), () => parameterFacts(base, parameter));
    const facts = propertyFacts(base, node, parameter);
    if (facts) this.fitting.add(step);
    return facts ?? [];
  }

  private apply(base: TreeNode, effect: Effect, done: Done): string[] {
    const { step } = effect;
    const results = (this.applications.get(step) ?? []).map((each) =>
      remembered(done.overlays, each, () => overlayFacts(base, each.overlay, each.step, each.parameters)),
    );
    const unknown = results.map(({ strays }) => strays.filter(({ enablesUnknown }) => enablesUnknown));
    if (unknown.some((strays) => strays.length === 0)) this.fitting.add(step);
    effect.unknown = this.fitting.has(step) ? undefined : unknown[0]?.map(({ target }) => target);
    return results.flatMap(({ facts }) => facts);
  }

  private unknownParameters(step: OverlayStep): string[] {
    const overlays = this.overlaysOf(step);
    const isKnown = (name: string): boolean =>
      this.boardParameters.has(name) || overlays.some((overlay) => hasParameter(overlay, name));
    return overlays.length === 0 ? [] : (step.stated ?? []).map(({ name }) => name).filter((name) => !isKnown(name));
  }

  private read({ name, paths, place, isGuess }: OverlayStep): TreeNode[] {
    const fail = (cause: string): TreeNode[] => {
      if (!isGuess) this.unread.push({ place, cause });
      return [];
    };
    if (paths.length === 0) return fail(`the overlay ${name} is not in the image`);
    return paths.flatMap((path) => {
      try {
        const root = remembered(this.files, path, () => readShippedTree(this.image, path));
        return isOverlay(root) || !root.children.has("cpus")
          ? [root]
          : fail(`${path} is a board's tree, not an overlay`);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        return fail(error.message);
      }
    });
  }
}

function disabledFacts(base: TreeNode): string[] {
  const enabled = new Set(treeFacts(base));
  return treeFacts(base, { withDisabled: true }).filter((fact) => !enabled.has(fact));
}
