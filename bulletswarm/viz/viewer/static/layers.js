// The deck.gl layers that draw one run at one moment.

const TRAIL_TIME = 3; // s
const TRAIL_SEGMENTS = 24000; // over all robots
const FLASH_TIME = PALETTE.flashTime; // s, for which a collision is marked boldly
const THEMES = {
  day: {
    grid: [110, 126, 148], shadow: [40, 55, 80], haze: [236, 240, 246], glass: [168, 192, 228], outline: [101, 114, 130],
    bad: [214, 47, 58], failed: [141, 148, 156], leader: [227, 155, 0], estimate: [176, 47, 201], glow: 0, mesh: 0.9,
  },
  night: {
    grid: [88, 110, 150], shadow: [0, 0, 0], haze: [14, 20, 34], glass: [92, 116, 156], outline: [140, 160, 192],
    bad: [242, 85, 95], failed: [105, 112, 122], leader: [245, 183, 50], estimate: [229, 140, 247], glow: 1, mesh: 0.6,
  },
};
const SEE_THROUGH = { depthWriteEnabled: false };
const ON_TOP = { depthWriteEnabled: false, depthCompare: "always" };
const MATERIAL = { ambient: 0.72, diffuse: 0.45, shininess: 40, specularColor: [30, 30, 30] };

/** Line segments, gathered straight into the arrays that the graphics card takes. */
class Lines {
  constructor(most) {
    this.sources = new Float32Array(3 * most);
    this.targets = new Float32Array(3 * most);
    this.colors = new Uint8ClampedArray(4 * most);
    this.length = 0;
  }

  /** From point i of the flat array `from` to point j of `to`. */
  add(from, i, to, j, color, opacity) {
    if (!(opacity > 0.01)) return;
    const at = this.length++;
    for (let axis = 0; axis < 3; axis++) {
      this.sources[3 * at + axis] = from[3 * i + axis];
      this.targets[3 * at + axis] = to[3 * j + axis];
      this.colors[4 * at + axis] = color[axis];
    }
    this.colors[4 * at + 3] = 255 * opacity;
  }

  layer(id, width, parameters = SEE_THROUGH) {
    const attributes = {
      getSourcePosition: { value: this.sources, size: 3 },
      getTargetPosition: { value: this.targets, size: 3 },
      getColor: { value: this.colors, size: 4, normalized: true },
    };
    const data = { length: this.length, attributes };
    return this.length > 0 && new deck.LineLayer({ id, data, getWidth: width, parameters });
  }
}

/** Discs or rings. Each has a `place`, a `radius` and a `color`. */
function discs(id, data, properties) {
  const color = (disc) => disc.color;
  return data.length > 0 && new deck.ScatterplotLayer({
    id, data, getPosition: (disc) => disc.place, getRadius: (disc) => disc.radius, getFillColor: color, getLineColor: color,
    radiusUnits: "common", lineWidthUnits: "pixels", parameters: SEE_THROUGH, ...properties,
  });
}

const ring = (width) => ({ filled: false, stroked: true, getLineWidth: width });
const MARK = { billboard: true, radiusUnits: "pixels", parameters: ON_TOP };

/** Kept on the mesh, as deck.gl uploads any that it has not seen. */
function geometryOf(mesh) {
  const attribute = (values) => ({ value: new Float32Array(values), size: 3 });
  return (mesh.geometry ??= {
    attributes: { positions: attribute(mesh.positions), normals: attribute(mesh.normals), colors: attribute(mesh.colors) },
    indices: { value: new Uint32Array(mesh.indices), size: 1 },
  });
}

/** Column by column, from a unit quaternion. */
function transformOf([x, y, z, w], scale) {
  const s = 2 * scale;
  return [
    scale - s * (y * y + z * z), s * (x * y + z * w), s * (x * z - y * w), 0,
    s * (x * y - z * w), scale - s * (x * x + z * z), s * (y * z + x * w), 0,
    s * (x * z + y * w), s * (y * z - x * w), scale - s * (x * x + y * y), 0,
    0, 0, 0, 1,
  ];
}

function strainColor(strain) {
  const share = clamp((strain || 0) / (2 * PALETTE.strainRange) + 0.5, 0, 1);
  return PALETTE.strain[Math.round(share * (PALETTE.strain.length - 1))];
}

class Picture {
  /** `shot` has the camera's `target`, `forward` and `radius`, `pixelsPerMetre`, `enlargement` and `grid`. */
  constructor(run, moment, shot, options) {
    Object.assign(this, { run, moment, shot, options });
    const themeName = options.night ? "night" : "day";
    this.theme = THEMES[themeName];
    this.robots = Array.from({ length: run.count }, (_, robot) => robot);
    const colors = run.lights ? blend(run.lights[themeName], moment.between) : moment.stage.colors[themeName];
    this.colors = this.robots.map((robot) => vectorOf(colors, robot));
    this.places = this.lifted(moment.positions);
    this.radius = run.radius * shot.enlargement;
    // The far side of a crowd is paler, which is what lets the eye read its depth.
    this.haze = this.robots.map((robot) => {
      const depth = shot.forward.reduce((sum, part, axis) => sum + part * (this.places[3 * robot + axis] - moment.centre[axis]), 0);
      return 0.85 * (1 - run.boldness) * clamp(0.5 + depth / (2 * run.framing.size), 0, 1);
    });
    const recent = Math.max(countUpTo(run.contacts, moment.time - FLASH_TIME, 6), moment.contactCount - 100);
    this.flashes = options.contacts ? run.contactRows(recent, moment.contactCount) : [];
  }

  /** Opaque things come first, and then what can be seen through. */
  layers() {
    const { options } = this;
    return [
      this.grid(), this.shadows(), this.bodies(false), options.mesh && this.mesh(),
      (options.trails || options.paths) && this.trails(), this.bodies(true), this.glow(), this.surroundings(),
      this.marks(), options.estimates && this.estimates(), options.contacts && this.collisions(),
    ].flat(2).filter(Boolean);
  }

  /** The stage tells by the number which pane a layer belongs in. */
  id(name) {
    return `${this.run.number}/${name}`;
  }

  /** An enlarged robot stands on the floor, not in it. Ideal robots may pass through it. */
  lifted(positions) {
    const { floor, kindOf } = this.run;
    return positions.map((value, index) => {
      if (index % 3 < 2) return value;
      const height = kindOf[(index - 2) / 3].restHeight;
      return value < floor - height ? value : Math.max(value, floor + height * this.shot.enlargement);
    });
  }

  /** In short pieces, so that it can fade with distance. */
  grid() {
    const { target, grid, radius } = this.shot;
    const { origin, floor } = this.run;
    const reach = 2.2 * radius;
    const cells = Math.ceil(reach / grid);
    const [x0, y0] = [0, 1].map((axis) => Math.round((target[axis] + origin[axis]) / grid) * grid - origin[axis]);
    const lines = new Lines(2 * (2 * cells + 1) ** 2);
    for (let i = -cells; i <= cells; i++) {
      for (let j = -cells; j <= cells; j++) {
        const [x, y] = [x0 + i * grid, y0 + j * grid];
        for (const [dx, dy] of [[grid, 0], [0, grid]]) {
          const nearness = 1 - Math.hypot(x + dx / 2 - target[0], y + dy / 2 - target[1]) / reach;
          lines.add([x, y, floor], 0, [x + dx, y + dy, floor], 0, this.theme.grid, 0.42 * nearness);
        }
      }
    }
    return lines.layer(this.id("grid"), 1.1);
  }

  shadows() {
    const { run, places, shot } = this;
    const data = this.robots.map((robot) => {
      const [x, y, z] = vectorOf(places, robot);
      const height = clamp((z - run.floor) / (2 * shot.radius), 0, 1);
      const radius = run.kindOf[robot].radius * shot.enlargement * (0.85 + 0.4 * height);
      return { place: [x, y, run.floor], radius, color: [...this.theme.shadow, (42 - 28 * height) * run.boldness] };
    });
    return discs(this.id("shadows"), data);
  }

  tint(robot) {
    const { theme } = this;
    if (this.flashes.some((flash) => flash.robot === robot || flash.other === robot)) return theme.bad;
    const color = this.moment.stage.active[robot] ? this.colors[robot] : theme.failed;
    return color.map((part, k) => part + this.haze[robot] * (theme.haze[k] - part));
  }

  bodies(clear) {
    const { orientations } = this.moment;
    return this.run.kinds.map((kind, k) =>
      kind.meshes.map((mesh, m) => mesh.clear === clear && new deck.SimpleMeshLayer({
        id: this.id(`robots-${k}-${m}`),
        data: [...kind.members], // a new array, so that every attribute is read again
        mesh: geometryOf(mesh),
        getPosition: (robot) => vectorOf(this.places, robot),
        getTransformMatrix: (robot) => transformOf(orientations.subarray(4 * robot, 4 * robot + 4), this.shot.enlargement),
        getColor: (robot) => [...(mesh.tinted ? this.tint(robot) : [255, 255, 255]), clear ? 70 : 255],
        material: MATERIAL,
        parameters: clear ? SEE_THROUGH : {},
      })),
    );
  }

  glow() {
    if (!this.theme.glow) return [];
    const lit = this.robots.filter((robot) => this.moment.stage.active[robot]);
    const pixels = Math.max(this.radius * this.shot.pixelsPerMetre, 3);
    return [0.3, 0.5, 0.8, 1.1, 1.4, 1.8].map((size) => {
      const data = lit.map((robot) => ({ place: vectorOf(this.places, robot), radius: size * pixels, color: [...this.colors[robot], (14 / size ** 2) * (1 - this.haze[robot])] }));
      return discs(this.id(`glow-${size}`), data, MARK);
    });
  }

  mesh() {
    const { stage, strains, formed } = this.moment;
    // Between shapes, relaxed edges are only a tangle. Strained ones always stand out.
    const relaxed = 0.1 + 0.9 * formed;
    const lines = new Lines(strains.length);
    strains.forEach((strain, edge) => {
      const i = stage.edges[2 * edge], j = stage.edges[2 * edge + 1];
      const usual = stage.opacities[edge], emphasis = clamp(10 * Math.abs(strain || 0) - 0.5, 0, 1);
      const weight = (1 - emphasis) * relaxed * usual + emphasis * usual ** 0.3;
      const opacity = this.theme.mesh * weight * (1 - (this.haze[i] + this.haze[j]) / 2);
      lines.add(this.places, i, this.places, j, strainColor(strain), opacity);
    });
    return lines.layer(this.id("mesh"), Math.max(2.4 * stage.boldness, 1));
  }

  trails() {
    const { run, moment, options } = this;
    const span = options.paths ? Math.max(run.end - run.start, TIME_STEP) : TRAIL_TIME * run.boldness;
    const pieces = clamp(Math.floor((options.paths ? 4 : 1) * TRAIL_SEGMENTS / run.count), 3, options.paths ? 600 : 48);
    const lines = new Lines((pieces + 1) * run.count);
    // The joints keep to fixed times, or a trail would shimmer as it grows.
    const step = span / pieces;
    let [newer, joint] = [this.places, Math.floor(moment.time / step)];
    for (let piece = 0; piece <= pieces && joint * step >= run.start; piece++, joint--) {
      const older = this.lifted(blend(run.positions, bracket(run.times, joint * step)));
      const freshness = options.paths ? 0.8 : 1 - (moment.time - joint * step) / span;
      for (const robot of this.robots) lines.add(older, robot, newer, robot, this.colors[robot], 0.75 * run.boldness * freshness);
      newer = older;
    }
    return lines.layer(this.id("trails"), Math.max(2.6 * run.boldness, 1));
  }

  surroundings() {
    const { run, theme } = this;
    const outline = (name, ends, shift, opacity) => {
      const lines = new Lines(ends.shape[0]);
      const moved = ends.map((value, index) => value + shift[index % 3]);
      for (let line = 0; line < ends.shape[0]; line++) lines.add(moved, 2 * line, moved, 2 * line + 1, theme.outline, opacity);
      return lines.layer(this.id(name), 1.2);
    };
    const obstacles = run.obstacles.flatMap(({ mesh, outline: ends, path, alpha }, k) => {
      const centre = path ? Array.from(blend(path, this.moment.between)) : [0, 0, 0];
      const body = new deck.SimpleMeshLayer({
        id: this.id(`obstacle-${k}`), data: [centre], mesh: geometryOf(mesh), getPosition: (place) => place,
        getColor: [...theme.glass, alpha], material: MATERIAL, parameters: { ...SEE_THROUGH, cullMode: "back" },
      });
      return [body, outline(`outline-${k}`, ends, centre, 0.55)];
    });
    return [obstacles, run.arena && outline("arena", run.arena, [0, 0, 0], 0.45)];
  }

  /** A ring round each leader, and a cross on each robot that has failed. */
  marks() {
    const { stage } = this.moment;
    const radius = Math.max(this.radius, 5 / this.shot.pixelsPerMetre);
    const leaders = stage.leaders.map((robot) => ({ place: vectorOf(this.places, robot), radius: 1.15 * radius, color: this.theme.leader }));
    const failed = this.robots.filter((robot) => !stage.active[robot]);
    const crosses = new Lines(2 * failed.length);
    for (const robot of failed) {
      const [x, y, z] = vectorOf(this.places, robot);
      for (const side of [-radius, radius]) crosses.add([x - radius, y - side, z], 0, [x + radius, y + side, z], 0, this.theme.bad, 0.9);
    }
    return [discs(this.id("leaders"), leaders, { billboard: true, ...ring(1.6) }), crosses.layer(this.id("failed"), 2.5, ON_TOP)];
  }

  /** A ring where each robot believes that it is, on a tether from where it is. */
  estimates() {
    const { estimateErrors } = this.moment;
    if (!estimateErrors) return [];
    const believed = this.places.map((value, index) => value + estimateErrors[index]);
    const known = this.robots.filter((robot) => vectorOf(believed, robot).every(Number.isFinite));
    const tethers = new Lines(known.length);
    for (const robot of known) tethers.add(this.places, robot, believed, robot, this.theme.estimate, 0.9 * (1 - this.haze[robot]));
    const radius = clamp(0.3 * this.radius * this.shot.pixelsPerMetre, 1.5, 6);
    const rings = known.map((robot) => {
      // A ring that lies on its robot says little, and would hide the robot's colour.
      const apart = (Math.hypot(...vectorOf(estimateErrors, robot)) * this.shot.pixelsPerMetre) / radius;
      const opacity = clamp(apart ** 2, 0.15, 1) * (1 - this.haze[robot]) ** 2;
      return { place: vectorOf(believed, robot), radius, color: [...this.theme.estimate, 255 * opacity] };
    });
    const width = Math.max(1.8 * this.run.boldness, 0.8);
    return [tethers.layer(this.id("tethers"), width, ON_TOP), discs(this.id("estimates"), rings, { ...MARK, ...ring(width) })];
  }

  /** A collision flashes, and leaves a dot where it happened. */
  collisions() {
    const { run, moment, theme } = this;
    const dots = run.contactRows(0, moment.contactCount).map(({ place }) => ({ place, radius: 3.2, color: [...theme.bad, 200] }));
    const pixels = Math.max(this.radius * this.shot.pixelsPerMetre, 12);
    const flashes = this.flashes.map(({ time, place }) => {
      const age = clamp((moment.time - time) / FLASH_TIME, 0, 1);
      return { place, radius: pixels * (1 + 1.4 * Math.sqrt(age)), color: [...theme.bad, 255 * (1 - age * age)] };
    });
    return [discs(this.id("contacts"), dots, MARK), discs(this.id("flashes"), flashes, { ...MARK, ...ring(2.5) })];
  }
}
