import { readFileSync } from "node:fs";
import { root } from "../../scripts/entry-points.js";

/** The first code block under a heading of the manual, so that it is tested as printed. */
export function sampleFrom(page, heading) {
  const [, section] = readFileSync(`${root}docs/${page}`, "utf8").split(`# ${heading}\n`);
  const sample = section && /^```\w*\n(.*?)^```/ms.exec(section)?.[1];
  if (!sample) throw new Error(`docs/${page} has no sample under "${heading}".`);
  return sample;
}
