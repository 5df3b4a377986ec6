/** As dpkg accepts them, with an optional architecture. */
export function isPackageName(name: string): boolean {
  return /^[A-Za-z0-9][\w+.-]*(:[a-z0-9-]+)?$/.test(name);
}
