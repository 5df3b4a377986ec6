import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { render } from "../../src/report/formats/html/page.ts";
import { requireTool } from "../../src/support/tools.ts";
import { LSMOD, planJson, succeed } from "../support/kmodtrim.ts";
import { fixture, scratch } from "../support/system.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";

let browser;
beforeAll(async () => {
  browser = await chromium.launch({
    executablePath: requireTool({ command: "chromium", package: "chromium" }),
    args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
  });
});
afterAll(() => browser?.close());

/** `events` gathers what a self-contained, harmless page never does. */
async function open(file, options = {}) {
  const page = await browser.newPage(options);
  const events = [];
  const url = pathToFileURL(file).href;
  page.on("request", (request) => request.url() === url || events.push(request.url()));
  page.on("console", (message) => events.push(message.text()));
  page.on("pageerror", (error) => events.push(error.message));
  await page.goto(url);
  const shown = () => page.locator("tbody tr:not([hidden]) th b").allTextContents();
  const row = (name) => page.locator("tbody tr", { has: page.locator(`th b:text-is("${name}")`) });
  return { page, events, shown, row };
}

describe("the report of Debian 12", () => {
  const file = join(scratch(), "report.html");
  let args, kernel, page, events, shown, row;
  const megabytes = (files) => `${(files.reduce((sum, { bytes }) => sum + bytes, 0) / 1e6).toFixed(1)} MB`;

  beforeAll(async () => {
    args = [join(await fixture("debian12"), "root.tar"), "--no-infer", "--lsmod", LSMOD, "--keep", "bridge"];
    [kernel] = (await planJson(...args, "--report", file)).kernels;
    ({ page, events, shown, row } = await open(file));
  });

  test("has the plan's sizes and every module, lays out few of them, and fetches nothing", async () => {
    const all = [...kernel.keep, ...kernel.remove];
    expect(await page.locator("dd b").allTextContents()).toEqual([all, kernel.keep, kernel.remove].map(megabytes));
    expect(await page.locator("tbody tr").count()).toBe(all.length);
    const names = await shown();
    expect(names).toHaveLength(200);
    expect(names.slice(0, kernel.keep.length)).toEqual(kernel.keep.map(({ name }) => name).sort());
    expect(events).toEqual([]);
  });

  test("says what will no longer work, with each flag", async () => {
    const entries = await page.locator(".lost li").allTextContents();
    expect(entries.map((text) => text.replace(/ \+[\d.]+ [kM]B$/, ""))).toEqual(
      kernel.lost.map(({ what, keep }) => `${what} ${keep}`),
    );
    expect(entries).toContain(`Wi-Fi --preset wifi +${megabytes(kernel.lost.filter(({ what }) => what === "Wi-Fi"))}`);
  });

  test("gives a tile the area of its subsystem", async () => {
    const map = page.locator(".map").first();
    const [whole, tile] = [await map.boundingBox(), await map.locator("[data-subsystem=fs]").boundingBox()];
    const all = [...kernel.keep, ...kernel.remove];
    const [part, total] = [all.filter(({ path }) => path.startsWith("kernel/fs/")), all].map(megabytes).map(parseFloat);
    expect((tile.width * tile.height) / (whole.width * whole.height)).toBeCloseTo(part / total, 2);
  });

  test("is searched, filtered and sorted by keyboard alone", async () => {
    const press = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await press("Tab", "ArrowRight", "Enter");
    const subsystem = await page.locator(".tile").nth(1).getAttribute("data-subsystem");
    const inside = [...kernel.keep, ...kernel.remove].filter(({ path }) => path.startsWith(`kernel/${subsystem}/`));
    expect(await page.locator("#count").textContent()).toMatch(new RegExp(`^${inside.length} of 4,`));

    await press("Escape", "/");
    await page.keyboard.type("802/STP");
    expect(await shown()).toEqual(["stp"]);
    expect(await row("stp").locator("ol li").allInnerTexts()).toEqual([
      "bridge: --keep bridge",
      "stp: a dependency of bridge",
    ]);
    await press("Escape");
    await page.keyboard.type("snd-hda-intel");
    expect(await shown()).toEqual(["snd_hda_intel"]);

    await press("Escape", "Tab", "ArrowRight", "Tab", "Tab", "Tab", "Enter");
    const names = await shown();
    expect(names).toHaveLength(kernel.keep.length);
    expect(names[0]).toBe(kernel.keep.toSorted((a, b) => b.bytes - a.bytes)[0].name);

    await page.getByLabel("Removed", { exact: true }).press("Space");
    await page.locator("#all").press("Enter");
    expect(await shown()).toHaveLength(kernel.remove.length);
    await page.close();
  });

  test("fits a phone, and follows the dark setting", async () => {
    ({ page } = await open(file, { viewport: { width: 360, height: 700 } }));
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    const brightness = () =>
      page.evaluate(() => {
        const { color, backgroundColor } = getComputedStyle(document.body);
        return [color, backgroundColor].map((rgb) => Math.round(rgb.match(/\d+/g)[1] / 255));
      });
    expect(await brightness()).toEqual([0, 1]);
    await page.emulateMedia({ colorScheme: "dark" });
    expect(await brightness()).toEqual([1, 0]);
  });

  test("is the same bytes from prune", async () => {
    const again = join(scratch(), "again.html");
    await succeed(["prune", "--dry-run", ...args, "--report", again]);
    expect(readFileSync(again).equals(readFileSync(file))).toBe(true);
  });
});

test("names from the image stay text, and a removed module says why it goes", async () => {
  const hostile = `<img src=x onerror="console.log(1)">'&amp;`;
  const root = await smallRoot({
    "kernel/fs/a.ko": { softdep: "pre: b" },
    "kernel/fs/b.ko": {},
    "updates/a.ko": { softdep: "pre: b" },
    'kernel/"><b>/<script>c\u202e.ko': {},
  });
  await addKernel(root, { "kernel/fs/a.ko": {} }, { version: "6.2<h1>" });
  const [lsmod, file] = [`${hostile}.txt`, "report.html"].map((name) => join(root, name));
  put(root, { [`${hostile}.txt`]: "a\n" });
  await succeed(["plan", root, "--no-infer", "--lsmod", lsmod, "--drop", "b", "--report", file]);
  const { page, events, shown, row } = await open(file);
  expect(await shown()).toEqual(["a", "a", "a", "<script>c\\u202e", "b"]);
  expect(await page.locator("h2").allTextContents()).toEqual([
    `Kernel ${VERSION}`,
    "Kernel 6.2<h1>",
    expect.anything(),
  ]);
  expect((await row("a").allInnerTexts()).join()).toContain(hostile);
  expect((await row("a").allInnerTexts()).join()).toContain("to take over if updates/a.ko is removed");
  expect(await row("b").innerText()).toContain("--drop b; otherwise it would stay (a soft dependency of a");
  expect(await page.locator(".warnings").innerText()).toContain("b goes because of --drop b");
  await page.getByRole("button", { name: `"><b>: 0 of 1 module` }).click();
  expect(await shown()).toEqual(["<script>c\\u202e"]);
  expect(await page.locator("img, script, h1").count()).toBe(3);
  expect(events).toEqual([]);
});

test("firmware has its own sizes, and every row shows where scripts are forbidden", async () => {
  const remove = Array.from({ length: 300 }, (_, index) => ({ path: `amdgpu/${index}.bin`, bytes: 10_000 }));
  const keep = [{ path: "regulatory.db", bytes: 5000, reasons: [{ kind: "declared", from: "cfg80211" }] }];
  const folder = scratch();
  const plan = { image: "</title>", kernels: [], warnings: [], firmware: { mode: "safe", keep, remove } };
  put(folder, { "report.html": render(plan) });
  const { page, row } = await open(join(folder, "report.html"), { javaScriptEnabled: false });
  expect(await page.title()).toBe("kmodtrim: </title>");
  expect(await page.locator("dd").allInnerTexts()).toEqual(["3.0 MB 301 files", "5 kB 1 file", "3.0 MB 99.8%"]);
  expect(await row("regulatory.db").innerText()).toContain("cfg80211");
  expect(await page.locator("tbody tr:visible").count()).toBe(301);
});

test("device trees have their own sizes, with a tile for each vendor", async () => {
  const file = join(scratch(), "report.html");
  const root = join(await fixture("kernel13-arm64"), "root");
  const { deviceTrees } = await planJson(root, "--dtb", "bcm2837-rpi-3-b", "--device-trees", "--report", file);
  const { page, shown } = await open(file);
  const section = page.locator("section", { has: page.getByRole("heading", { name: "Device trees" }) });
  expect(await section.locator("dd").nth(1).innerText()).toContain(`${deviceTrees.keep.length} files`);
  await section.locator(".tile[data-subsystem=broadcom]").first().click();
  expect((await shown())[0]).toBe("bcm2837-rpi-3-b.dtb");
  expect(await shown()).toContain("bcm2711-rpi-4-b.dtb");
});
