// An ESLint rule. The usual one passes over imports of types, which make most cycles.
import { existsSync, readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import ts from "typescript";

function importsOf(file, text = readFileSync(file, "utf8")) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith("."))
    .map(({ fileName, pos }) => ({
      path: resolve(dirname(file), fileName.replace(/\.js$/, ".ts")),
      index: pos,
    }))
    .filter(({ path }) => existsSync(path));
}

/** A chain of imports from one file to another, if there is one. */
function chainOf(from, to, seen) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const { path } of importsOf(from)) {
    const rest = chainOf(path, to, seen);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

export const noImportCycle = {
  meta: { type: "problem", messages: { cycle: "This import leads back here: {{chain}}" } },
  create: ({ filename, sourceCode, cwd, report }) => ({
    Program() {
      const seen = new Set();
      for (const { path, index } of importsOf(filename, sourceCode.text)) {
        const chain = chainOf(path, filename, seen)?.map((file) => relative(cwd, file));
        if (!chain) continue;
        const loc = sourceCode.getLocFromIndex(index);
        report({ loc, messageId: "cycle", data: { chain: chain.join(" → ") } });
      }
    },
  }),
};
