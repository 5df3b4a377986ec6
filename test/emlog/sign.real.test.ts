import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { must, scratch, sh } from "../support/system.ts";
import { addKernel, smallRoot, VERSION } from "../support/tree.ts";
import { emlog, fakeKo, installedKo, kdirOf } from "./roots.ts";

const keys = scratch();
const key = (name) => join(keys, name);
const ko = fakeKo();
const rootWith = (config, files = {}, module = "kernel/a.ko") =>
  smallRoot({ [module]: {} }, { files: { [`boot/config-${VERSION}`]: `CONFIG_MODULE_SIG=y\n${config}\n`, ...files } });

beforeAll(() =>
  sh(
    `cd "$1"
    openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=rsa-owner -keyout rsa.key -outform DER -out rsa.der
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-384 -nodes -subj /CN=ec-owner -keyout ec.key -out ec.crt
    cat ec.key ec.crt >both.pem
    openssl pkey -in rsa.key -aes256 -passout pass:secret -out locked.key`,
    keys,
  ),
);

test.for([
  ["CONFIG_MODULE_SIG_FORCE=y", {}, "CONFIG_MODULE_SIG_FORCE"],
  ["CONFIG_LOCK_DOWN_KERNEL_FORCE_INTEGRITY=y", {}, "CONFIG_LOCK_DOWN_KERNEL_FORCE_INTEGRITY"],
  ["", { "etc/default/grub": 'GRUB_CMDLINE_LINUX="quiet module.sig_enforce=1"\n' }, "module.sig_enforce=1"],
  ["CONFIG_LOCK_DOWN_IN_EFI_SECURE_BOOT=y", { "usr/lib/shim/shimx64.efi.signed": "" }, "Secure Boot"],
])("an unsigned module gets a warning: %s %j", async ([config, files, cause]) => {
  const { warnings } = await emlog(await rootWith(config, files), { ko });
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`enforces module signatures .*${cause}.*--sign-key`))]);
});

test("the signature is the one that the kernel's sign-file makes, with the kernel's hash", async () => {
  const root = await rootWith('CONFIG_MODULE_SIG_FORCE=y\nCONFIG_MODULE_SIG_HASH="sha512"');
  vi.stubEnv("KBUILD_SIGN_PIN", "secret");
  onTestFinished(() => vi.unstubAllEnvs());
  expect((await emlog(root, { ko, signKey: key("locked.key"), signCert: key("rsa.der") })).warnings).toEqual([]);
  copyFileSync(ko, key("reference.ko"));
  await must(join(await kdirOf(), "scripts/sign-file"), ["sha512", ...["rsa.key", "rsa.der", "reference.ko"].map(key)]);
  expect(readFileSync(installedKo(root))).toEqual(readFileSync(key("reference.ko")));
});

test("a signature outlasts later runs, until another key is given", async () => {
  const root = await rootWith("", {}, "kernel/a.ko.xz");
  const signer = () => must("modinfo", ["-F", "signer", installedKo(root)]);
  await emlog(root, { ko });
  await emlog(root, { signKey: key("both.pem") });
  for (const options of [{}, { ko }, { signKey: key("ec.key"), signCert: key("ec.crt") }])
    expect((await emlog(root, options)).changes).toEqual([]);
  expect(await signer()).toBe("ec-owner\n");
  await emlog(root, { signKey: key("rsa.key"), signCert: key("rsa.der") });
  expect(await signer()).toBe("rsa-owner\n");

  await addKernel(root, { "kernel/a.ko": {} }, { version: "6.2.0" });
  const { warnings } = await emlog(root, { ko: fakeKo({ version: "6.2.0" }) });
  expect(warnings).toEqual([expect.stringContaining("emlog for kernel 6.2.0 is not signed")]);
});

test.for([
  [{ signCert: key("ec.crt") }, "add --sign-key"],
  [{ signKey: key("ec.key") }, "holds no X.509 certificate"],
  [{ signKey: key("ec.crt") }, "is no private key"],
  [{ signKey: key("locked.key"), signCert: key("rsa.der") }, "KBUILD_SIGN_PIN"],
  [{ signKey: key("rsa.key"), signCert: key("ec.crt") }, "certificate of another key"],
])("a key that can't sign is refused: %$", async ([options, message]) => {
  await expect(emlog(await rootWith(""), { ko, ...options })).rejects.toFailWith(message);
});
