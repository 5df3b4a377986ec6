/** What `known` has for a key, which `find` gives the first time. */
export function remembered<Key, T>(
  known: Pick<Map<Key, T>, "has" | "get"> & { set(key: Key, value: T): unknown },
  key: Key,
  find: () => T,
): T {
  if (!known.has(key)) known.set(key, find());
  return known.get(key) as T;
}

/** Gives what `find` gave when it was first asked. */
export function lazy<T>(find: () => T): () => T {
  let known: { value: T } | undefined;
  return () => {
    known ??= { value: find() };
    return known.value;
  };
}
