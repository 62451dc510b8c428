// The one clock of all runs, and its controls.

class Player {
  /** `onChange` asks for a new frame. */
  constructor(runs, onChange) {
    this.onChange = onChange;
    this.start = Math.min(...runs.map((run) => run.start));
    this.end = Math.max(...runs.map((run) => run.end));
    this.time = this.start;
    this.playing = false;
    Object.assign(byId("scrub"), { min: this.start, max: this.end });
    byId("scrub").addEventListener("input", ({ target }) => this.scrubTo(target.valueAsNumber));
    byId("play").addEventListener("click", () => this.toggle());
  }

  toggle() {
    this.playing = !this.playing;
    this.lastFrame = null;
    if (this.playing && this.time >= this.end) this.time = this.start;
    this.onChange();
  }

  scrubTo(time) {
    this.playing = false;
    this.time = clamp(time, this.start, this.end);
    this.onChange();
  }

  /** To a run's next sample (1), or its last one before now (−1). */
  step(run, direction) {
    const row = direction > 0 ? countUpTo(run.times, this.time) : countUpTo(run.times, this.time - 3 * TIME_STEP) - 1;
    this.scrubTo(run.times[row] ?? this.time);
  }

  changeSpeed(direction) {
    const list = byId("speed");
    list.selectedIndex = clamp(list.selectedIndex + direction, 0, list.length - 1);
  }

  /** `now` is in milliseconds. A hidden tab gets no frames, and must not skip ahead afterwards. */
  advance(now) {
    if (this.playing) {
      const elapsed = Math.min((now - (this.lastFrame ?? now)) / 1000, 1);
      this.time = Math.min(this.time + elapsed * Number(byId("speed").value), this.end);
      this.playing = this.time < this.end;
      this.lastFrame = now;
    }
    byId("scrub").value = this.time;
    byId("clock").textContent = `${fixed(this.time, 2)} s`;
    byId("play").setAttribute("aria-label", this.playing ? "Pause" : "Play");
  }
}
