/**
 * Imports a CommonJS package from `node_modules` at run time. Bundlers cannot follow the name,
 * which is the point: the package may be missing, and a native addon does not work once inlined.
 */
export async function importInstalled<Exports>(name: string): Promise<Exports> {
  const loaded = (await import(/* webpackIgnore: true */ /* @vite-ignore */ name)) as {
    default: Exports;
  };
  return loaded.default;
}
