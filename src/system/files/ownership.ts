/** Whether a file is the distribution's, and so neither written for this device nor the user's to mend. */
export const isVendors = (path: string): boolean => /^\/(usr\/(?!local\/)|lib\/|s?bin\/)/.test(path);

/** Files that no package has. */
const HAND_MADE = /^\/(etc\/(systemd\/|udev\/|rc\.local$)|usr\/local\/|opt\/|home\/|root\/|srv\/|var\/spool\/)/;

/** Who wrote a file, as far as its place and what starts it tell. */
export class Authors {
  /** Scripts that a hand-made file starts. They may be the user's wherever they lie, and in any case were their choice. */
  private readonly chosen = new Set<string>();

  noteStart(script: string, by: string): void {
    if (HAND_MADE.test(by)) this.chosen.add(script);
  }

  /** Whether a line is the user's own, and so theirs to mend. One that we only suppose to run is nobody's. */
  isUsers({ from, isGuess }: { from: string; isGuess?: boolean }): boolean {
    return !isGuess && (!isVendors(from) || this.chosen.has(from));
  }

  /** Whether a file was surely written for this device. One in /etc may be a package's. */
  isHandMade(path: string): boolean {
    return HAND_MADE.test(path) || (this.chosen.has(path) && !isVendors(path) && !path.startsWith("/etc/init.d/"));
  }
}
