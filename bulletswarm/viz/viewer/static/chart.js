// The formation error over time, on a logarithmic axis, with a cursor at the scene's moment.

const MARGIN = { left: 58, right: 14, top: 18, bottom: 18 }; // pixels
const LEAST_ERROR = 1e-4; // m; smaller errors are drawn here

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

class Chart {
  constructor(runs, player) {
    Object.assign(this, { runs, player, element: byId("chart") });
    const seek = (event) => {
      const share = (event.clientX - this.element.getBoundingClientRect().x - MARGIN.left) / (this.right - MARGIN.left);
      player.scrubTo(player.start + share * (player.end - player.start));
    };
    this.element.addEventListener("pointerdown", (event) => {
      this.element.setPointerCapture(event.pointerId);
      seek(event);
    });
    this.element.addEventListener("pointermove", (event) => this.element.hasPointerCapture(event.pointerId) && seek(event));
  }

  x(time) {
    const { start, end } = this.player;
    return MARGIN.left + clamp((time - start) / (end - start || 1), 0, 1) * (this.right - MARGIN.left);
  }

  y(error) {
    const share = (Math.log10(Math.max(error, LEAST_ERROR)) - this.low) / (this.high - this.low);
    return this.bottom - clamp(share, 0, 1) * (this.bottom - MARGIN.top);
  }

  draw(clock, chosen) {
    const shown = this.runs.filter((run) => run.shown);
    const { width, height } = this.element.getBoundingClientRect();
    const layout = [width, height, chosen.number, ...shown.map((run) => run.number)].join();
    if (layout !== this.layout) {
      Object.assign(this, { layout, right: width - MARGIN.right, bottom: height - MARGIN.bottom });
      this.plot(shown, chosen);
    }
    const x = this.x(clock);
    const dots = shown.flatMap((run) => {
      const error = run.errorAt(clock);
      return Number.isNaN(error) ? [] : [svg("circle", { cx: this.x(Math.min(clock, run.end)), cy: this.y(error), r: 4.5, fill: run.color })];
    });
    this.cursor.replaceChildren(svg("line", { class: "cursor", x1: x, x2: x, y1: MARGIN.top - 2, y2: this.bottom }), ...dots);
  }

  /** The phases, the limit and the mishaps are those of the chosen run. */
  plot(runs, chosen) {
    let [least, most] = [chosen.limit, chosen.limit];
    for (const run of runs) {
      for (const error of run.errors) if (error >= 0) [least, most] = [Math.min(least, error), Math.max(most, error)];
    }
    this.low = Math.floor(Math.log10(Math.max(least, LEAST_ERROR)));
    this.high = Math.max(Math.log10(most) + 0.35, this.low + 1);
    const y = this.y(chosen.limit);
    this.cursor = svg("g", {});
    this.element.replaceChildren(
      ...this.phases(chosen),
      ...this.axes(),
      svg("line", { class: "limit", x1: MARGIN.left, x2: this.right, y1: y, y2: y }),
      svg("text", { x: this.right - 4, y: y - 4, "text-anchor": "end" }, `limit ${formatRoundLength(chosen.limit)}`),
      ...[...runs.filter((run) => run !== chosen), chosen].map((run) => this.curve(run)),
      ...this.mishaps(chosen),
      this.cursor,
    );
  }

  phases(run) {
    return run.phases.flatMap(({ action, start, end }, k) => {
      const [x, width] = [this.x(start), Math.max(this.x(end) - this.x(start), 0)];
      const band = svg("rect", { class: "band", x, width, y: 0, height: this.bottom });
      const name = svg("text", { x: x + width / 2, y: 12, "text-anchor": "middle" }, action);
      return [k % 2 === 0 && band, width > 6.5 * action.length && name].filter(Boolean);
    });
  }

  axes() {
    const parts = [svg("text", { x: MARGIN.left - 7, y: 11, "text-anchor": "end", "font-weight": 700 }, "error")];
    for (let power = this.low; power <= this.high; power += Math.ceil((this.high - this.low) / 5)) {
      const y = this.y(10 ** power);
      parts.push(svg("line", { class: "rule", x1: MARGIN.left, x2: this.right, y1: y, y2: y }));
      parts.push(svg("text", { x: MARGIN.left - 7, y: y + 4, "text-anchor": "end" }, formatRoundLength(10 ** power)));
    }
    const { start, end } = this.player;
    const step = roundUp(((end - start || 1) * 70) / Math.max(this.right - MARGIN.left, 70));
    for (let tick = Math.ceil(start / step); tick * step <= end + TIME_STEP; tick++) {
      const label = `${Number((tick * step).toPrecision(6))} s`;
      parts.push(svg("text", { x: this.x(tick * step), y: this.bottom + 14, "text-anchor": "middle" }, label));
    }
    return parts;
  }

  /** It has a gap wherever no shape is being held. */
  curve(run) {
    const steps = Array.from(run.errors, (error, k) => {
      const joined = k > 0 && !Number.isNaN(run.errors[k - 1]);
      return Number.isNaN(error) ? "" : `${joined ? "L" : "M"}${this.x(run.curveTimes[k]).toFixed(1)} ${this.y(error).toFixed(1)}`;
    });
    return svg("path", { class: "curve", stroke: run.color, d: steps.join("") });
  }

  mishaps(run) {
    const columns = new Set(run.contactRows(0, run.contacts.shape[0]).map(({ time }) => Math.round(this.x(time))));
    const ticks = svg("path", { class: "contact", d: [...columns].map((x) => `M${x} ${this.bottom}v-8`).join("") });
    const misses = run.events.filter(({ kind }) => kind === "limit").map(({ time, what }) =>
      svg("path", { class: "miss", d: `M${this.x(time)} ${MARGIN.top + 5}l-5 -8h10z` }, svg("title", {}, what)),
    );
    return [ticks, ...misses];
  }
}
