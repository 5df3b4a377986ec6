/** Where a root keeps its kernels' folders. An unpacked Debian 13 kernel package has only the second. */
export const MODULE_ROOTS = ["/lib/modules", "/usr/lib/modules"];
