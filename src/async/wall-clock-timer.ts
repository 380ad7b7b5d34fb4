/** Timers stand still while a machine sleeps, so the wall clock is read at least this often. */
const TICK_MS = 15_000;

/** Fires at a time of the wall clock. It keeps neither the process nor its owner alive. */
export class WallClockTimer {
  readonly #onTime: () => void;
  #timer: NodeJS.Timeout | undefined;

  constructor(onTime: () => void) {
    this.#onTime = onTime;
  }

  /** Replaces any earlier setting. `Infinity` turns it off. */
  set(at: number): void {
    clearTimeout(this.#timer);
    if (at === Infinity) return;
    const delay = Math.max(0, Math.min(at - Date.now(), TICK_MS));
    this.#timer = setTimeout(WallClockTimer.#tick, delay, new WeakRef(this), at).unref();
  }

  static #tick = (reference: WeakRef<WallClockTimer>, at: number): void => {
    const timer = reference.deref();
    if (!timer) return;
    if (Date.now() < at) timer.set(at);
    else timer.#onTime();
  };
}
