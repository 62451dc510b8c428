// The list of runs, the chosen run's verdict and warnings, and the picked robot's figures.

class Sidebar {
  /** `onPick` gets a run and a robot's number, or null. */
  constructor(runs, onPick) {
    this.runs = runs;
    byId("run-section").hidden = runs.length === 1;
    this.rows = runs.map((run) => {
      const box = Object.assign(element("input"), { type: "checkbox", ariaLabel: `Show ${run.title}` });
      const name = Object.assign(element("button", "", element("span", "", run.title)), { title: run.title });
      box.addEventListener("change", () => {
        run.shown = box.checked;
        onPick(this.run.shown ? this.run : (runs.find((other) => other.shown) ?? run), this.robot);
      });
      name.addEventListener("click", () => onPick(run, this.robot));
      return element("li", "", box, runMark(run), name, badge(run.success));
    });
    byId("runs").append(...this.rows);
    byId("robot").addEventListener("change", ({ target }) => onPick(this.run, target.value === "" ? null : Number(target.value)));
  }

  draw({ run, robot }, moment) {
    if (run !== this.run) this.showVerdict(run);
    const names = moment.stage.names;
    if (run !== this.run || names !== this.names) {
      const options = Array.from({ length: run.count }, (_, k) => new Option(names?.[k] ? `${k}: ${names[k]}` : `robot ${k}`, k));
      byId("robot").replaceChildren(new Option("none", ""), ...options);
    }
    Object.assign(this, { run, robot, names });
    const shown = this.runs.filter((each) => each.shown);
    const numbers = shown.map((each) => each.number).join();
    if (numbers !== this.compared) showDifferences(shown);
    this.compared = numbers;
    this.rows.forEach((row, k) => {
      row.classList.toggle("chosen", this.runs[k] === run);
      row.firstChild.checked = this.runs[k].shown;
    });
    // Setting it on every frame would undo a choice that is being made in the open list.
    if (byId("robot").value !== String(robot ?? "")) byId("robot").value = robot ?? "";
    byId("hint").hidden = robot !== null;
    fillList(byId("figures"), robot === null ? [] : robotFigures(run, moment, robot));
  }

  showVerdict(run) {
    byId("verdict").replaceChildren(badge(run.success));
    fillList(byId("facts"), run.facts);
    byId("warning-section").hidden = !run.warnings.length;
    byId("warnings").replaceChildren(...run.warnings.map((text) => element("li", "", text)));
  }
}

function robotFigures(run, moment, robot) {
  const { stage, between } = moment;
  const position = vectorOf(moment.positions, robot).map((part, axis) => part + run.origin[axis]);
  const velocity = vectorOf(blend(run.velocities, between), robot);
  const command = vectorOf(blend(run.commands, { before: between.before }), robot); // it is held, not blended
  const [x, y, z, w] = moment.orientations.subarray(4 * robot, 4 * robot + 4);
  const degrees = (radians) => `${fixed((radians * 180) / Math.PI, 1)}°`;
  const role = !stage.active[robot] ? ", failed" : stage.leaders.includes(robot) ? ", leader" : "";
  const strains = moment.strains.filter((_, edge) => stage.edges[2 * edge] === robot || stage.edges[2 * edge + 1] === robot);
  const worst = strains.reduce((most, strain) => (Math.abs(strain) > Math.abs(most) ? strain : most), 0);
  const hits = run.contactRows(0, moment.contactCount).filter((hit) => hit.robot === robot || hit.other === robot);
  return [
    ["Name", robotName(stage, robot)],
    ["Type", run.kindOf[robot].name + role],
    ["Position", `${formatVector(position, 3)} m`],
    moment.estimateErrors && ["Estimate error", formatLength(Math.hypot(...vectorOf(moment.estimateErrors, robot)))],
    ["Speed", `${fixed(Math.hypot(...velocity), 3)} m/s`],
    ["Command", formatCommand(command, run.interface)],
    ["Tilt", degrees(2 * Math.atan2(Math.hypot(x, y), Math.hypot(z, w)))],
    ["Heading", degrees(Math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))],
    strains.length && ["Worst strain", `${formatStrain(worst)} (${plural(strains.length, "edge")})`],
    hits.length && ["Collisions", `${hits.length}, last with ${struck(run, hits.at(-1), robot, stage)}`],
  ].filter(Boolean);
}

function formatCommand(command, kind) {
  if (kind === "twist") return `${fixed(command[0], 2)} m/s, ${fixed(command[1], 2)} rad/s`;
  return `${formatVector(command, 2)} ${kind === "force" ? "m/s²" : "m/s"}`;
}

/** What the robot hit. */
function struck(run, hit, robot, stage) {
  const other = hit.other === robot ? hit.robot : hit.other;
  return other >= 0 ? robotName(stage, other) : sceneryName(run, other);
}
