import { expect, test } from "vitest";
import { virtualises } from "../../src/verify/boot/kvm.ts";

test.for([
  ["flags\t\t: fpu vmx sse\nbugs\t\t:\n", true],
  ["flags\t\t: fpu svm\n", true],
  ["flags\t\t: fpu svm_lock hypervisor\nvmx flags\t: ept\n", false],
])("KVM is used on a processor with %j: %s", ([cpuinfo, expected]) => expect(virtualises(cpuinfo)).toBe(expected));
