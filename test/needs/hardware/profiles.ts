export const AHCI = "pci:v00008086d00002922sv00001AF4sd00001100bc01sc06i01";
export const BODY = `module nvme-core\nmodalias ${AHCI}\nmodalias platform:Fixed MDIO bus\ndriver pci - virtio-pci\nmount vfat codepage=850\n`;
export const PROFILE = `kmodtrim-profile 1\nkernel 6.1.0 x86_64\n${BODY}end\n`;
export const LIST = `${AHCI}\nplatform:Fixed MDIO bus\n`;
