// The 3D scene: a pane for each run, one camera for all, and picking.

const HAS_WEBGL = Boolean(document.createElement("canvas").getContext("webgl2"));
const MOST_NAMED = 24; // robots; more names would bury the swarm
const PICK_PIXELS = 14;
const TEXT_PIXELS = 70; // of a pane's height, for its title and the legend
const LEGIBLE = 0.045; // a robot's radius, as a share of the pane's shorter side
const PAN_STEP = 0.08; // of the pane's shorter side, for each press of a key
const TRAVELS = 1.9; // a swarm is followed if its flight is this many times its size

/** The text over one run's part of the canvas. */
class Pane {
  constructor(run) {
    this.run = run;
    this.error = element("div", "error");
    this.status = element("div", "status");
    this.labels = element("div");
    this.ring = element("div", "ring");
    this.caption = Object.assign(element("div", "caption"), { role: "status", hidden: true });
    const heading = element("div", "heading", runMark(run), element("span", "title", run.title), badge(run.success));
    const header = element("header", "", heading, this.error, element("div", "subtitle", run.subtitle), this.status, this.caption);
    this.element = element("div", "pane", this.labels, this.ring, header);
    this.element.style.setProperty("--series", run.color);
  }

  place(box) {
    this.box = box;
    Object.assign(this.element.style, { left: `${box.x}px`, top: `${box.y}px`, width: `${box.width}px`, height: `${box.height}px` });
  }

  /** A robot's centre and radius in the pane, in pixels, or null if it is behind the camera. */
  project(robot) {
    const { places, shot } = this.picture;
    const place = vectorOf(places, robot);
    const depth = shot.distance + shot.forward.reduce((sum, part, axis) => sum + part * (place[axis] - shot.target[axis]), 0);
    if (depth <= 0) return null;
    const [x, y] = this.viewport.project(place);
    const radius = this.run.kindOf[robot].radius * shot.enlargement * shot.pixelsPerMetre * (shot.distance / depth);
    return { x, y, radius, depth };
  }

  /** The front one of those under the point, or else the nearest within reach. */
  robotAt(x, y) {
    let [best, least] = [null, Infinity];
    for (let robot = 0; robot < this.run.count; robot++) {
      const seen = this.project(robot);
      const gap = seen ? Math.hypot(seen.x - x, seen.y - y) - seen.radius / 2 : Infinity;
      const cost = gap > 0 ? gap : -1 / seen.depth;
      if (seen && gap < Math.max(PICK_PIXELS, seen.radius / 2) && cost < least) [best, least] = [robot, cost];
    }
    return best;
  }

  /** `choice` has the picked `robot` and the `event` that was gone to. Either may be null. */
  annotate(clock, { robot: picked, event }, showNames) {
    const { run } = this;
    const { moment, robots } = this.picture;
    this.error.replaceChildren(...(Number.isNaN(moment.error) ? [] : [element("small", "", "error "), formatLength(moment.error)]));
    const failed = robots.filter((robot) => !moment.stage.active[robot]).length;
    const alarms = [moment.contactCount && plural(moment.contactCount, "collision"), failed && `${failed} failed`].filter(Boolean);
    const phase = clock > run.end + TIME_STEP ? `ended at ${fixed(run.end, 2)} s` : moment.phase;
    this.status.replaceChildren(phase, element("b", "", (phase && alarms.length ? " · " : "") + alarms.join(" · ")));

    if (event !== this.event) this.caption.replaceChildren(...(event ? eventWords(run, event) : []));
    this.event = event;
    this.caption.hidden = !event;

    const involved = event?.robots.slice(0, MOST_NAMED) ?? [];
    const all = showNames && moment.stage.names && run.count <= MOST_NAMED;
    const labels = robots.filter((robot) => all || robot === picked || involved.includes(robot)).flatMap((robot) => {
      const seen = this.project(robot);
      if (!seen) return [];
      const label = element("span", robot === picked ? "label picked" : "label", robotName(moment.stage, robot));
      const lift = robot === picked ? seen.radius + 7 : 0.9 * seen.radius + 3;
      label.style.transform = `translate(${seen.x}px, ${seen.y - lift}px) translate(-50%, -100%)`;
      return [label];
    });
    this.labels.replaceChildren(...labels);
    const seen = picked === null ? null : this.project(picked);
    this.ring.hidden = !seen;
    if (seen) {
      const size = `${2 * seen.radius + 12}px`;
      Object.assign(this.ring.style, { width: size, height: size, transform: `translate(${seen.x}px, ${seen.y}px) translate(-50%, -50%)` });
    }
  }
}

class Stage {
  /** `onPick` gets a run and a robot's number, or null. `onChange` asks for a new frame. */
  constructor(runs, { onPick, onChange, onError }) {
    Object.assign(this, { runs, onChange });
    this.panes = runs.map((run) => new Pane(run));
    byId("panes").append(...this.panes.map((pane) => pane.element));
    this.frame(this.panes);
    this.resetCamera();
    if (!HAS_WEBGL) {
      onError("This browser has no WebGL 2, so the 3D scene cannot be drawn. Turn on hardware acceleration, or try another browser. The error curve and the figures still work.");
      return;
    }
    const lights = {
      ambient: new deck.AmbientLight({ intensity: 1 }),
      key: new deck.DirectionalLight({ intensity: 0.95, direction: [0.35, 0.55, -1] }),
      fill: new deck.DirectionalLight({ intensity: 0.35, direction: [-0.8, -0.3, 0.1] }),
    };
    this.deck = new deck.Deck({
      parent: byId("canvas"),
      views: [],
      effects: [new deck.LightingEffect(lights)],
      layerFilter: ({ layer, viewport }) => layer.id.startsWith(viewport.id),
      onViewStateChange: ({ viewId, viewState }) => this.steer(this.panes[parseInt(viewId)], viewState),
      onLoad: () => {
        this.deck.getCanvas().tabIndex = -1; // its parent has the label, and takes the focus
        onChange();
      },
      onError: (error) => {
        console.error(error);
        onError(`The 3D scene could not be drawn: ${error.message}`);
      },
    });
    this.listenForClicks(onPick);
  }

  get ready() {
    return !this.deck || this.deck.isInitialized;
  }

  /** Runs in the same place share a centre, so that they can be compared by eye. */
  frame(panes) {
    const centreOf = (run) => run.framing.centre.map((part, axis) => part + run.origin[axis]);
    const first = panes[0].run;
    const gapTo = (run) => Math.hypot(...centreOf(run).map((part, axis) => part - centreOf(first)[axis]));
    this.reach = 0;
    for (const pane of panes) {
      const { framing, origin } = pane.run;
      const near = gapTo(pane.run) < 0.3 * first.framing.reach;
      pane.centre = near ? centreOf(first).map((part, axis) => part - origin[axis]) : framing.centre;
      this.reach = Math.max(this.reach, framing.reach + (near ? gapTo(pane.run) : 0));
    }
    this.size = Math.max(...panes.map(({ run }) => run.framing.size));
    this.travels = this.reach > TRAVELS * this.size;
  }

  /** `zoom` counts doublings from the view that fits, and `pan` is from what the camera follows. */
  resetCamera() {
    const { bearing, elevation } = this.runs[0].framing;
    this.camera = { bearing, elevation, zoom: 0, pan: [0, 0, 0] };
    this.onChange();
  }

  nudge({ bearing = 0, elevation = 0, zoom = 0 }) {
    const { camera } = this;
    camera.bearing += bearing;
    camera.elevation = clamp(camera.elevation + elevation, -30, 90);
    camera.zoom = clamp(camera.zoom + zoom, -12, 12);
    this.onChange();
  }

  /** Move the view across the screen, by steps to the right and up. */
  pan(right, up) {
    const { picture, box } = this.panes.find(({ run }) => run.shown);
    if (!picture) return;
    const step = (PAN_STEP * Math.min(box.width, box.height)) / picture.shot.pixelsPerMetre;
    const [around, tilt] = [this.camera.bearing, this.camera.elevation].map((degrees) => (degrees * Math.PI) / 180);
    const rightward = [Math.cos(around), Math.sin(around), 0];
    const upward = [-Math.sin(around) * Math.sin(tilt), Math.cos(around) * Math.sin(tilt), Math.cos(tilt)];
    this.camera.pan = this.camera.pan.map((part, axis) => part + step * (right * rightward[axis] + up * upward[axis]));
    this.onChange();
  }

  steer(pane, { rotationOrbit, rotationX, zoom, target }) {
    const pan = target.map((part, axis) => part - pane.anchor[axis]);
    this.camera = { bearing: -rotationOrbit, elevation: rotationX, zoom: zoom - pane.fittingZoom, pan };
    this.nudge({});
  }

  listenForClicks(onPick) {
    const canvas = byId("canvas");
    let pressed = null;
    canvas.addEventListener("contextmenu", (event) => event.preventDefault()); // that button pans
    canvas.addEventListener("pointerdown", (event) => (pressed = event), true);
    canvas.addEventListener("click", (event) => {
      if (!pressed || Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 4) return;
      const corner = canvas.getBoundingClientRect();
      for (const pane of this.panes.filter(({ run, picture }) => run.shown && picture)) {
        const [x, y] = [event.clientX - corner.x - pane.box.x, event.clientY - corner.y - pane.box.y];
        if (x >= 0 && y >= 0 && x < pane.box.width && y < pane.box.height) onPick(pane.run, pane.robotAt(x, y));
      }
    }, true);
  }

  /** In the grid that shows a swarm largest. */
  arrange(panes) {
    const { clientWidth, clientHeight } = byId("canvas");
    const sides = (columns) => [Math.floor(clientWidth / columns), Math.floor(clientHeight / Math.ceil(panes.length / columns))];
    const room = (columns) => Math.min(sides(columns)[0] / 1.1, sides(columns)[1]);
    const columns = panes.map((_, k) => k + 1).reduce((best, each) => (room(each) > room(best) ? each : best));
    const [width, height] = sides(columns).map((side) => Math.max(side, 1));
    panes.forEach((pane, k) => pane.place({ x: (k % columns) * width, y: Math.floor(k / columns) * height, width, height }));
  }

  shoot(pane, moment, options) {
    const { run, box } = pane;
    const { bearing, elevation, zoom, pan } = this.camera;
    const side = Math.min(box.width / run.framing.aspect, Math.max(box.height - TEXT_PIXELS, 0.7 * box.height));
    const fitted = options.follow ? 1.2 * this.size : this.reach;
    pane.anchor = options.follow ? moment.centre : pane.centre;
    pane.fittingZoom = Math.log2(side / (2 * fitted));
    const pixelsPerMetre = 2 ** (pane.fittingZoom + zoom);
    const roomy = run.framing.room / run.radius;
    const legible = (LEGIBLE * side) / (run.radius * pixelsPerMetre);
    const [around, up] = [bearing, elevation].map((degrees) => (degrees * Math.PI) / 180);
    const radius = fitted / 2 ** zoom;
    return {
      target: pan.map((part, axis) => part + pane.anchor[axis]),
      forward: [-Math.sin(around) * Math.cos(up), Math.cos(around) * Math.cos(up), -Math.sin(up)],
      distance: box.height / (2 * Math.tan((run.framing.fieldOfView * Math.PI) / 360) * pixelsPerMetre),
      radius: Math.max(radius, fitted),
      grid: roundUp(Math.max(radius, fitted) / 7),
      pixelsPerMetre,
      enlargement: options.trueSize ? 1 : Math.max(Math.min(roomy, legible), 1),
    };
  }

  /** `moments` has one for each run. `choice` has the chosen `run`, and its picked `robot` and `event`. */
  draw(clock, moments, choice, options) {
    if (!this.deck?.isInitialized) return;
    const panes = this.panes.filter((pane) => pane.run.shown);
    for (const pane of this.panes) pane.element.hidden = !pane.run.shown;
    byId("panes").classList.toggle("several", this.panes.length > 1);
    this.frame(panes);
    this.arrange(panes);
    const [views, viewState, layers] = [[], {}, []];
    const { clientWidth: width, clientHeight: height } = byId("canvas");
    for (const pane of panes) {
      const { run, box } = pane;
      const id = `${run.number}/`;
      const shot = this.shoot(pane, moments[run.number], options);
      const controller = { keyboard: false, doubleClickZoom: false };
      const far = 50 * Math.max(2 ** this.camera.zoom, 1); // in heights of the pane
      const view = new deck.OrbitView({ id, ...box, orbitAxis: "Z", fovy: run.framing.fieldOfView, near: 0.1, far, controller });
      views.push(view);
      viewState[id] = {
        target: shot.target, zoom: Math.log2(shot.pixelsPerMetre), rotationOrbit: -this.camera.bearing, rotationX: this.camera.elevation,
      };
      pane.viewport = view.makeViewport({ width, height, viewState: viewState[id] });
      pane.picture = new Picture(run, moments[run.number], shot, options);
      layers.push(...pane.picture.layers());
      pane.element.classList.toggle("chosen", run === choice.run);
      if (pane.viewport) pane.annotate(clock, run === choice.run ? choice : { robot: null, event: null }, options.names);
    }
    this.deck.setProps({ views, viewState, layers });
    this.explain(panes, options);
  }

  explain(panes, options) {
    const any = (test) => panes.some(({ picture }) => test(picture.moment, picture.run));
    byId("strain-key").hidden = !(options.mesh && any((moment) => moment.strains.length));
    byId("estimate-key").hidden = !(options.estimates && any((moment) => moment.estimateErrors));
    byId("leader-key").hidden = !any((moment) => moment.stage.leaders.length);
    byId("contact-key").hidden = !(options.contacts && any((_, run) => run.contacts.length));
    const factors = [...new Set(panes.map(({ picture }) => `×${picture.shot.enlargement.toFixed(1)}`))].join(", ");
    const robots = factors === "×1.0" ? "robots to scale" : `robots drawn ${factors}`;
    byId("scale").textContent = `${robots} · grid ${formatRoundLength(panes[0].picture.shot.grid)}`;
  }
}

function fillStrainKey() {
  const percent = Math.round(100 * PALETTE.strainRange);
  byId("strain-low").textContent = `−${percent}%`;
  byId("strain-high").textContent = `+${percent}%`;
  byId("strain-ramp").style.background = `linear-gradient(90deg, ${PALETTE.strain.map((color) => `rgb(${color})`)})`;
}
