import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { writeFileSync } from "node:fs";
import type { KernelOptions } from "../modules/kernels.ts";
import { appendSignature, splitSignature } from "../modules/signature.ts";
import type { EmlogOptions } from "../selection/settings.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { withScratch } from "../support/scratch.ts";
import { decodeText } from "../support/text.ts";
import { runTool, type Tool } from "../support/tools.ts";
import { readUserFile } from "../support/user-file.ts";
import type { System } from "../system/system.ts";

const OPENSSL: Tool = { command: "openssl", package: "openssl" };

export interface Signer {
  key: KeyObject;
  certificate: X509Certificate;
}

export function readSigner({ signKey, signCert }: EmlogOptions): Signer | undefined {
  if (signKey === undefined) {
    if (signCert !== undefined) throw new UsageError("--sign-cert needs its private key", "add --sign-key");
    return undefined;
  }
  const keyText = decodeText(readUserFile(signKey));
  const key = attempt(
    () => createPrivateKey({ key: keyText, passphrase: process.env.KBUILD_SIGN_PIN ?? "" }),
    `--sign-key ${signKey} is no private key in PEM, or is encrypted`,
    "put its passphrase in KBUILD_SIGN_PIN",
  );
  // A kernel's own signing_key.pem holds both.
  const bytes = signCert === undefined ? Buffer.from(keyText) : readUserFile(signCert);
  const certificate = attempt(
    () => new X509Certificate(decodeText(bytes).includes("-----BEGIN") ? decodeText(bytes) : bytes),
    `${signCert ?? signKey} holds no X.509 certificate`,
    "give the key's with --sign-cert, in PEM or DER",
  );
  if (certificate.checkPrivateKey(key)) return { key, certificate };
  throw new Refusal(
    "bad-input",
    `${signCert ?? signKey} is the certificate of another key than ${signKey}`,
    "give the matching pair",
  );
}

function attempt<T>(action: () => T, message: string, hint: string): T {
  try {
    return action();
  } catch {
    throw new Refusal("bad-input", message, hint);
  }
}

/**
 * Signs as the kernel's sign-file does, which `--ko` comes without. An ECDSA signature is new each time, so that of
 * the `installed` module is kept if it holds.
 */
export function signModule(module: Buffer, signer: Signer, hash: string, installed?: Buffer): Promise<Buffer> {
  const { body } = splitSignature(module);
  return withScratch(async (folder) => {
    writeFileSync(`${folder}/body`, body);
    writeFileSync(`${folder}/certificate`, signer.certificate.toString());
    const cms = (args: string, input: Buffer | string, accept: number[] = []) =>
      runTool(OPENSSL, ["cms", "-binary", ...args.split(" ")], { cwd: folder, input, accept });

    const old = installed && splitSignature(installed);
    if (installed && old?.signature && old.body.equals(body)) {
      const verify = "-verify -inform DER -content body -certfile certificate -nointern -noverify";
      if ((await cms(verify, old.signature, [2, 4])).status === 0) return installed;
    }
    writeFileSync(`${folder}/key`, signer.key.export({ type: "pkcs8", format: "pem" }), { mode: 0o600 });
    const sign = `-sign -in body -signer certificate -inkey key -md ${hash} -noattr -nocerts -outform DER`;
    const { stdout: signature } = await cms(sign, "");
    return appendSignature(body, signature);
  });
}

export function signatureHash(config: KernelOptions | undefined): string {
  return /^sha[\d-]+$/.exec(config?.get("CONFIG_MODULE_SIG_HASH") ?? "")?.[0] ?? "sha256";
}

const FORCING_OPTIONS = [
  "MODULE_SIG_FORCE",
  "LOCK_DOWN_KERNEL_FORCE_INTEGRITY",
  "LOCK_DOWN_KERNEL_FORCE_CONFIDENTIALITY",
];
const FORCING_PARAMETER = /^(module\.sig[_-]enforce(=[1yY])?|lockdown=(integrity|confidentiality))$/;

/** When the kernel loads only signed modules, as the end of a sentence; undefined if nothing says that it does. */
export function enforcement({ image, bootLines }: System, config: KernelOptions | undefined): string | undefined {
  const isSet = (option: string): boolean => config?.get(`CONFIG_${option}`) === "y";
  if (isSet("MODULES") && !isSet("MODULE_SIG")) return undefined;
  const option = FORCING_OPTIONS.find(isSet);
  if (option) return `(CONFIG_${option})`;
  const lines = [config?.get("CONFIG_CMDLINE") ?? "", ...bootLines().map(({ text }) => text)];
  const parameter = lines.flatMap((line) => line.split(/[\s"']+/)).find((word) => FORCING_PARAMETER.test(word));
  if (parameter) return `(${parameter} on its command line)`;
  return isSet("LOCK_DOWN_IN_EFI_SECURE_BOOT") && image.stat("/usr/lib/shim") ? "under Secure Boot" : undefined;
}
