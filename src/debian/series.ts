/** The release, then Debian's ABI number (`-50`, `-0.deb11.17`) or suffix (`+deb13`), up to the last digit of these. */
const NUMBERS = /^(\d+\.\d+)((?:\.\d+)*(?:-rc\d+)?(?:-\d+(?:\.[\w.]*\d)?(?=-))?(?:[+~][^-]*\d(?=-|$))?)(.*)$/;

/** What comes before a number that vendors and patch sets raise at each release. `-rpi4` at the end is a board. */
const COUNTED = [
  "[-.](?:r|rc|rt|bone|cip|ck|arch|zen|hardened|lqx|xanmod)",
  String.raw`-rpi(?=\d+-rpi)`,
  "(?<=-(?:armv7|arm64|lpae|rt))-x",
  // A package's revision, or git's count of commits. 686 and 2712 are flavours.
  String.raw`-(?=(?:\d\d?|\d{5})\b)`,
];
const COUNTER = new RegExp(String.raw`(${COUNTED.join("|")})\d+(?=[-+]|$)`, "g");
const COMMIT = /([-+]g(?:it\.?)?)[0-9a-f]{7,}(?=[-+]|$)/g;

/** Words whose digits name a processor or a board, and so stay. */
const HARDWARE =
  /^(\D+(32|64)\D*|(arm|x64)?v\d\D*|\d+k\w*|i?[3-6]86|x86(_64)?|27\d\d|s390x|mips\w+|(rk|imx|mx|sun|bcm|am|omap|mt|rpi|k|jh|exynos|sama?|stm|ipq|sdm|sm|msm|ls)\d\w*)$/;

/**
 * A glob for the kernels of the same series and flavour, such as `6.1.*[0-9]-amd64`. The digit keeps `-cloud-amd64`
 * out. A version that is not made like Linux's, or that a glob or a line of dpkg.cfg can't hold, has none.
 */
export function seriesGlob(version: string): string | undefined {
  const [, series, rest, flavour = ""] = NUMBERS.exec(version) ?? [];
  if (series === undefined || !/^[\w.+~-]+$/.test(version)) return undefined;
  if (!rest?.startsWith(".")) return version;
  return `${series}.*[0-9]${flavour.replace(COMMIT, "$1[0-9a-f]*").replace(COUNTER, "$1[0-9]*")}`;
}

/** Whether later releases of a kernel may well not match its glob, which still has a number that could be a counter. */
export function mayBeTooNarrow(glob: string): boolean {
  if (!glob.includes("*")) return true;
  const words = glob
    .slice(glob.indexOf("*"))
    .replace(/\[.*?\]|\*/g, "")
    .split(/[-+~.]/);
  return words.some((word) => /\d/.test(word) && !HARDWARE.test(word));
}
