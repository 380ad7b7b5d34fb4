import { once } from "../async/once.js";
import { unavailable } from "../storage/failures.js";

/** All at once, so that a program which has signed in can refresh whatever becomes of its files. */
export const importOnDemand = once(() =>
  import("./on-demand.js").catch((cause: unknown) => {
    const message =
      "Part of grantline could not be loaded from disk: see the cause. " +
      "If it was upgraded or moved while this program ran, restart the program.";
    throw unavailable(message, cause);
  }),
);
