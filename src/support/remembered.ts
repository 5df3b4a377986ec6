/** What `known` has for a key, which `find` gives the first time. */
export function remembered<Key, T>(
  known: Pick<Map<Key, T>, "has" | "get"> & { set(key: Key, value: T): unknown },
  key: Key,
  find: () => T,
): T {
  if (!known.has(key)) known.set(key, find());
  return known.get(key) as T;
}
