const pending = new Set<() => void>();

function runAll(): void {
  const tasks = [...pending];
  pending.clear();
  for (const task of tasks) task();
}

/** Runs a task if the process is about to end by itself. Returns what calls it off. */
export function beforeExit(task: () => void): () => void {
  if (pending.size === 0) process.once("beforeExit", runAll);
  pending.add(task);
  return () => {
    pending.delete(task);
    if (pending.size === 0) process.off("beforeExit", runAll);
  };
}
