// A run, read at any time. Places are in metres from the run's `origin`.

const TIME_STEP = 1e-6; // s, to which times were rounded

/** How many of the rising values, `stride` apart, are at most `time`. */
function countUpTo(values, time, stride = 1) {
  let [low, high] = [0, values.length / stride];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle * stride] <= time + TIME_STEP) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The samples on either side of a time, and how far it is from the first to the second. */
function bracket(times, time) {
  const before = Math.max(countUpTo(times, time) - 1, 0);
  const after = Math.min(before + 1, times.length - 1);
  const past = time - times[before];
  return { before, after, share: past > TIME_STEP && after > before ? past / (times[after] - times[before]) : 0 };
}

/** One row of an array whose first axis is time. */
function blend(array, { before, after, share }) {
  const width = array.length / array.shape[0];
  const row = array.slice(before * width, (before + 1) * width);
  if (share) for (let i = 0; i < width; i++) row[i] += share * (array[after * width + i] - row[i]);
  return row;
}

const vectorOf = (values, index) => [values[3 * index], values[3 * index + 1], values[3 * index + 2]];

class Run {
  /** `scene` is described in scene.py. */
  constructor(scene, number) {
    Object.assign(this, scene);
    this.number = number;
    this.color = PALETTE.series[number % PALETTE.series.length];
    this.shown = true;
    [this.start, this.end] = [this.times[0], this.times.at(-1)];
    this.floor = -this.origin[2];
    this.radius = Math.max(...this.kinds.map((kind) => kind.radius));
    this.kindOf = [];
    for (const kind of this.kinds) for (const robot of kind.members) this.kindOf[robot] = kind;
    this.settings = new Map(scene.settings);
    this.events = eventsOf(this, scene.events);
  }

  stageAt(time) {
    return this.stages.findLast((stage) => stage.time <= time + TIME_STEP) ?? this.stages[0];
  }

  errorAt(time) {
    return blend(this.errors, bracket(this.curveTimes, time))[0];
  }

  /** The swarm at a time. A run that has ended holds its last sample. */
  at(clock) {
    const time = clamp(clock, this.start, this.end);
    const between = bracket(this.times, time);
    const stage = this.stageAt(time);
    const positions = blend(this.positions, between);
    // The plan jumps where the mesh changes, so it is taken from this mesh's side.
    const [earlier, later] = [between.before, between.after].map((row) => this.stageAt(this.times[row]));
    const side = earlier === later ? between : { before: stage === later ? between.after : between.before };
    // A swarm that navigates is planned squeezed, so its shape at rest is the one that it set out in.
    const phase = this.phases.findLast(({ start }) => start <= time + TIME_STEP);
    const atRest = phase?.action === "navigate" ? bracket(this.times, phase.start) : side;
    return {
      time,
      between,
      stage,
      positions,
      centre: blend(this.centres, between),
      orientations: this.orientationsAt(between),
      estimateErrors: this.estimateErrors && blend(this.estimateErrors, between),
      strains: this.strainsAt(stage, positions, atRest),
      formed: blend(this.formed, bracket(this.formedTimes, time))[0],
      contactCount: countUpTo(this.contacts, clock, 6),
      error: this.errorAt(time),
      phase: this.phases.findLast((phase) => phase.start <= time)?.action ?? "",
    };
  }

  /** Unit quaternions, xyzw. */
  orientationsAt({ before, after, share }) {
    const turns = new Float64Array(4 * this.count);
    const all = this.orientations;
    for (let robot = 0; robot < this.count; robot++) {
      const [a, b] = [4 * (before * this.count + robot), 4 * (after * this.count + robot)];
      // q and −q are the same turn; blend along the shorter way.
      const opposed = all[a] * all[b] + all[a + 1] * all[b + 1] + all[a + 2] * all[b + 2] + all[a + 3] * all[b + 3] < 0;
      const turn = [0, 1, 2, 3].map((k) => (1 - share) * all[a + k] + (opposed ? -share : share) * all[b + k]);
      const norm = Math.hypot(...turn);
      turns.set(norm > 1e-6 ? turn.map((part) => part / norm) : [0, 0, 0, 1], 4 * robot);
    }
    return turns;
  }

  /** Each edge's length over its length at rest, less 1. A flat shape ignores height. */
  strainsAt({ edges, reference }, positions, when) {
    const solid = reference.shape[1] === 3;
    const shape = this.planned ? blend(this.planned, when) : reference;
    const width = shape.length / this.count;
    const map = this.restMaps ? blend(this.restMaps, when) : [1, 0, 0, 0, 1, 0, 0, 0, 1];
    const strains = new Float64Array(edges.shape[0]);
    const span = (values, i, j, axis) => (axis < 2 || solid ? values[i + axis] - values[j + axis] : 0);
    const norm = (x, y, z) => Math.sqrt(x * x + y * y + z * z);
    for (let edge = 0; edge < strains.length; edge++) {
      const i = edges[2 * edge], j = edges[2 * edge + 1];
      const x = span(shape, width * i, width * j, 0), y = span(shape, width * i, width * j, 1), z = span(shape, width * i, width * j, 2);
      const rest = norm(x * map[0] + y * map[3] + z * map[6], x * map[1] + y * map[4] + z * map[7], x * map[2] + y * map[5] + z * map[8]);
      const length = norm(span(positions, 3 * i, 3 * j, 0), span(positions, 3 * i, 3 * j, 1), span(positions, 3 * i, 3 * j, 2));
      strains[edge] = length / Math.max(rest, 1e-12) - 1;
    }
    return strains;
  }

  /** The rows of `contacts` from `first` up to `last`. */
  contactRows(first, last) {
    return Array.from({ length: last - first }, (_, k) => {
      const [time, robot, other, ...place] = this.contacts.subarray(6 * (first + k), 6 * (first + k + 1));
      return { time, robot: Math.round(robot), other: Math.round(other), place };
    });
  }
}

/** Names go with the slots, so each mesh may deal them anew. */
function robotName(stage, robot) {
  return stage.names?.[robot] || `robot ${robot}`;
}
