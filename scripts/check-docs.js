// Compiles each TypeScript sample in the manual against the built package, and follows each link.
import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import ts from "typescript";
import { root } from "./entry-points.js";

const docs = readdirSync(`${root}docs`, { recursive: true })
  .map((name) => `docs/${name.replaceAll("\\", "/")}`)
  .filter((name) => name.endsWith(".md") && !name.startsWith("docs/api/"));
const pages = ["README.md", "CONTRIBUTING.md", "SECURITY.md", ...docs].map((name) => ({
  name,
  text: readFileSync(root + name, "utf8"),
}));

/** What a link may lead to. The rest of the repository is not in the installed package. */
const shipped = new Set(["LICENSE", ...pages.map(({ name }) => name)]);

const lineAt = (text, index) => text.slice(0, index).split("\n").length;

function compileSamples() {
  const samples = new Map();
  for (const { name, text } of pages) {
    for (const { 1: code, index } of text.matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)) {
      // Electron's types are installed only for its example.
      const folder = code.includes('from "electron"') ? "examples/electron" : "docs";
      const path = join(root, folder, `sample-${samples.size}.mts`).replaceAll("\\", "/");
      samples.set(path, { name, code, line: lineAt(text, index) });
    }
  }

  // Apart, since Electron brings globals that the other samples must do without.
  const groups = [true, false].map((isElectron) =>
    [...samples.keys()].filter((path) => path.includes("/examples/") === isElectron),
  );
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: ["node"],
    module: ts.ModuleKind.NodeNext,
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => samples.get(path)?.code ?? ts.sys.readFile(path);

  const problems = groups
    .flatMap((paths) => ts.getPreEmitDiagnostics(ts.createProgram(paths, options, host)))
    .map(({ file, start, messageText }) => {
      const { name = file?.fileName, code = "", line = 0 } = samples.get(file?.fileName) ?? {};
      return `${name}:${line + lineAt(code, start)}: ${ts.flattenDiagnosticMessageText(messageText, "\n")}`;
    });
  return { count: samples.size, problems };
}

function anchorsOf(path) {
  const headings = readFileSync(path, "utf8").match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((text) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

function brokenLinks({ name, text }) {
  return [...text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)].flatMap(
    ({ 1: file, 2: anchor, index }) => {
      const target = file ? posix.join(posix.dirname(name), file) : name;
      const place = `${name}:${lineAt(text, index)}`;
      if (!shipped.has(target)) return `${place}: ${target} is not in the package`;
      const isGood = !anchor || anchorsOf(root + target).includes(anchor);
      return isGood ? [] : `${place}: ${target} has no heading #${anchor}`;
    },
  );
}

const samples = compileSamples();
const problems = [...samples.problems, ...pages.flatMap(brokenLinks)];
for (const problem of problems) console.error(problem);
console.log(`${samples.count} samples on ${pages.length} pages: ${problems.length} problems.`);
process.exitCode = problems.length > 0 ? 1 : 0;
