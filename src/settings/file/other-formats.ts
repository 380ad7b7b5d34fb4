/** Formats that people keep settings in, each with its file names and how its first entry looks. */
const FORMATS: [name: string, path: RegExp, start: RegExp][] = [
  ["a plist", /\.plist$/i, /^(bplist\d|<plist|<!DOCTYPE plist|<\?xml[^]*<plist)/],
  ["a YAML", /\.ya?ml$/i, /^(---|%YAML|[\w-]+:(\s|$))/],
  ["a .env", /(\.env|[\\/]\.env\.\w+)$/i, /^(export +\w+|[A-Z][A-Z\d_]*)=/],
  ["a TOML", /\.toml$/i, /^(\[[a-z][\w.-]*\]|[\w.-]+ *=)/i],
];

/** What to say of a file that is not JSON, if it is in a format that is known. */
export function otherFormat(path: string, text: string): string | undefined {
  const entries = text.split(/\r\n?|\n/).filter((line) => !/^\s*(#|\/\/|$)/.test(line));
  const start = entries.slice(0, 5).join("\n").trim();
  // JSON with a slip in it is helped more by the line, whatever the file is called.
  if (start.startsWith("{")) return undefined;
  const [name] =
    FORMATS.find(([, pattern]) => pattern.test(path)) ??
    FORMATS.find(([, , pattern]) => pattern.test(start)) ??
    [];
  return name && `this is ${name} file, and settings must be JSON. Write them as a JSON object.`;
}
