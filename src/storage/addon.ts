/**
 * Loads a native addon from its package, or else from its `.node` file beside the program.
 * Bundlers cannot follow the name, which is the point: the package may be missing, and an addon
 * does not work once inlined.
 */
export async function loadAddon<Exports>(
  name: string,
  fromFile: (binding: never) => Exports = (binding) => binding,
): Promise<Exports> {
  try {
    const loaded = (await import(/* webpackIgnore: true */ /* @vite-ignore */ name)) as {
      default: Exports;
    };
    return loaded.default;
  } catch (error) {
    const { loadAddonFile } = await import("./addon-file.js");
    const binding = loadAddonFile(`${name.replace(/^@.*\//, "")}.node`);
    if (!binding) throw error;
    return fromFile(binding as never);
  }
}
