/** A small kernel with every kind of dependency and alias. */
export const MODULES = {
  "kernel/a.ko": {},
  "kernel/b.ko": { depends: ["c"] },
  "kernel/c.ko": {},
  "kernel/net/dev-one.ko": { alias: ["pci:v00001234d*sv*", "usb:v0[0-3]*"] },
  "kernel/net/dev_two.ko": { alias: ["pci:v00001234d00000001sv*", "platform:Fixed MDIO bus"] },
  "kernel/soft.ko": { softdep: ["pre: b", "post: platform:none", "loop1"] },
  "kernel/loop1.ko": { softdep: ["pre: loop2"] },
  "kernel/loop2.ko": { softdep: ["post: loop1"], weakdep: ["weak"] },
  "kernel/weak.ko": { depends: ["a"], weakdep: ["loop2"] },
  "kernel/other.ko": {},
};
