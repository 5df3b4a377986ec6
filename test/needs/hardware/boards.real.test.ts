import { beforeAll, expect, test } from "vitest";
import { plan } from "../../../src/index.ts";
import { kernelTrees, readShippedTree } from "../../../src/modules/device-trees.ts";
import { deviceTreeNeeds } from "../../../src/needs/hardware/boards/needs.ts";
import { ruleNeeds } from "../../../src/needs/rules.ts";
import { treeFacts } from "../../../src/syntax/devicetree/facts.ts";
import { applyOverlay, isOverlay } from "../../../src/syntax/devicetree/overlay.ts";
import { emptyTree } from "../../../src/syntax/devicetree/tree.ts";
import { filesKept, fixtureContext, fixtureRoot, namesOf, reasonsOf, words } from "../../support/hardware.ts";
import { realRoot } from "../../support/kmodtrim.ts";
import { sh } from "../../support/system.ts";

const boards = new Map();
let overlays = 0;

beforeAll(async () => {
  const context = await fixtureContext("kernel13-arm64");
  const rules = ruleNeeds(context);
  for (const [from, path] of kernelTrees(context.image, context.catalog)) {
    const root = readShippedTree(context.image, path);
    if (isOverlay(root)) {
      applyOverlay(emptyTree(), root, from);
      overlays++;
    } else {
      const needs = deviceTreeNeeds({ kind: "dtb", from, data: ["board -", ...treeFacts(root)] }, context);
      boards.set(from.replace(".dtb", ""), filesKept(context, [...needs, ...rules]));
    }
  }
});

test("every tree of Debian 13's arm64 kernel plans, within 450 modules", () => {
  expect(boards.size).toBeGreaterThan(1000);
  expect(overlays).toBeGreaterThan(40);
  expect([...boards].filter(([, kept]) => kept.length > 450 || !kept.includes("ext4"))).toEqual([]);
});

// Each row was read from the board's tree: Ethernet with its PHY and MDIO bus, storage, and power.
test.each([
  [
    "allwinner/sun50i-a64-pine64-plus",
    "dwmac_sun8i mdio_mux realtek",
    "sunxi_mmc ehci_platform phy_sun4i_usb",
    "axp20x_rsb axp20x_regulator axp20x_pek",
  ],
  [
    "amlogic/meson-g12b-odroid-n2",
    "dwmac_meson8b mdio_mux_meson_g12a realtek",
    "meson_gx_mmc dwc3_meson_g12a xhci_plat_hcd",
    "fixed gpio_regulator pwm_regulator pwm_meson",
  ],
  [
    "broadcom/bcm2837-rpi-3-b-plus",
    "lan78xx microchip brcmfmac_wcc",
    "bcm2835 dwc2 usb_storage sd_mod",
    "bcm2835_wdt raspberrypi_cpufreq cpufreq_dt",
  ],
  [
    "broadcom/bcm2711-rpi-4-b",
    "genet mdio_bcm_unimac broadcom",
    "sdhci_iproc xhci_pci reset_raspberrypi uas",
    "gpio_regulator fixed",
  ],
  ["cavium/thunder-88xx", "nicpf nicvf thunder_bgx mdio_thunder", "thunderx_mmc ahci sd_mod", "gpio_thunderx"],
  [
    "freescale/imx8mp-evk",
    "fec dwmac_imx realtek",
    "sdhci_esdhc_imx spi_nor nvme phy_fsl_imx8m_pcie",
    "i2c_imx pca9450_regulator imx_cpufreq_dt nvmem_imx_ocotp",
  ],
  [
    "freescale/fsl-ls1028a-rdb",
    "fsl_enetc fsl_enetc_mdio mscc_felix tag_ocelot at803x mscc",
    "sdhci_of_esdhc",
    "qoriq_cpufreq",
  ],
  ["hisilicon/hi6220-hikey", "wlcore_sdio wl18xx", "dw_mmc_k3", "hi655x_pmic hi655x_regulator clk_hi655x"],
  [
    "marvell/armada-3720-espressobin",
    "mvneta mvmdio mv88e6xxx tag_dsa marvell",
    "sdhci_xenon_driver ahci_mvebu phy_mvebu_a3700_comphy",
    "gpio_regulator armada_37xx_cpufreq",
  ],
  [
    "mediatek/mt8183-kukui-krane-sku0",
    "ath10k_sdio ccm",
    "mtk_sd",
    "mtk_mmsys clk_mt8183_mm rtc_mt6397 cros_ec_spi cros_ec_dev",
  ],
  ["nvidia/tegra210-p3450-0000", "sdhci_tegra xhci_tegra", "i2c_tegra max77620_regulator"],
  [
    "qcom/apq8016-sbc",
    "wcn36xx",
    "sdhci_msm ci_hdrc_msm phy_qcom_usb_hs",
    "qcom_smd_regulator smd_rpm qcom_hwspinlock icc_smd_rpm apcs_msm8916",
  ],
  [
    "rockchip/rk3399-rockpro64",
    "dwmac_rk realtek",
    "dw_mmc_rockchip sdhci_of_arasan phy_rockchip_emmc nvme pl330",
    "i2c_rk3x rk808_regulator fan53555 io_domain",
  ],
  [
    "ti/k3-am625-sk",
    "ti_am65_cpsw_nuss davinci_mdio phy_gmii_sel dp83867",
    "sdhci_am654 spi_cadence_quadspi",
    "fixed gpio_regulator",
  ],
])("%s", (board, ...expected) => {
  const kept = boards.get(board);
  expect(words(expected.join(" ")).filter((name) => !kept.includes(name))).toEqual([]);
  expect(words("amdgpu iwlwifi ftdi_sio nf_tables").filter((name) => kept.includes(name))).toEqual([]);
});

test("a board keeps no other vendor's power chip", () => {
  expect(boards.get("rockchip/rk3399-rockpro64")).not.toContain("axp20x_regulator");
  expect(boards.get("allwinner/sun50i-a64-pine64-plus")).not.toContain("rk808_regulator");
});

test.each([
  ["am335x-boneblack", "tda998x snd_soc_hdmi_codec ti_cpsw_new", "imx6q_cpufreq rn5t618_regulator"],
  ["imx6sll-kobo-clarahd", "rn5t618 rn5t618_regulator imx6q_cpufreq", "snd_soc_hdmi_codec virtio_rpmsg_bus"],
  ["imx6q-wandboard", "imx6q_cpufreq dw_hdmi_cec dw_hdmi_ahb_audio", "rn5t618_regulator"],
  ["stm32mp157c-dk2", "stm32_rproc virtio_rpmsg_bus snd_soc_hdmi_codec", "imx6q_cpufreq"],
  ["sun7i-a20-cubietruck", "axp20x_regulator axp20x_pek", "imx6q_cpufreq"],
])("%s on Debian 12's armhf kernel keeps %s", async (board, kept, gone) => {
  const names = namesOf(await plan(await fixtureRoot("kernel12-armhf"), { dtb: [board] }));
  expect(words(kept).filter((name) => !names.includes(name))).toEqual([]);
  expect(words(gone).filter((name) => names.includes(name))).toEqual([]);
});

test("a device that a real driver registers is found in its strings", async () => {
  const root = await realRoot("kernel12-armhf");
  // Under another name, no list knows it.
  await sh(`cd "$1"/lib/modules/*/kernel/drivers/mfd; mv rn5t618.ko pmic.ko`, root);
  const result = await plan(root, { keep: ["pmic"] });
  expect(reasonsOf(result, "rn5t618_regulator")).toEqual([{ kind: "device", from: "pmic" }]);
});
