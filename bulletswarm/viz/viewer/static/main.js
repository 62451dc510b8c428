// Loads the library and the runs, and draws a frame whenever something changes.

function tell(message) {
  Object.assign(byId("notice"), { textContent: message, hidden: !message });
}

class Viewer {
  constructor(runs) {
    this.runs = runs;
    const onChange = () => this.requestFrame();
    const onPick = (run, robot) => this.pick(run, robot);
    this.player = new Player(runs, onChange);
    this.stage = new Stage(runs, { onPick, onChange, onError: tell });
    this.chart = new Chart(runs, this.player);
    this.sidebar = new Sidebar(runs, { onPick, onSeek: (time) => this.player.scrubTo(time) });
    fillStrainKey();
    byId("follow").checked = this.stage.travels;
    byId("night").checked = matchMedia("(prefers-color-scheme: dark)").matches;
    byId("estimates").disabled = !runs.some((run) => run.estimateErrors);
    byId("names").disabled = !runs.some((run) => run.count <= MOST_NAMED && run.stages.some((stage) => stage.names));
    byId("options").addEventListener("change", onChange);
    byId("reset").addEventListener("click", () => this.stage.resetCamera());
    new ResizeObserver(onChange).observe(byId("stage"));
    addEventListener("keydown", (event) => this.press(event));
    addEventListener("hashchange", () => this.followAddress());
    const timed = this.followAddress();
    if (!timed && !matchMedia("(prefers-reduced-motion: reduce)").matches) this.player.toggle();
  }

  /** Such as #run=1&robot=4&t=2.5. Returns whether it gives a time. */
  followAddress() {
    const given = new URLSearchParams(location.hash.slice(1));
    const [run, robot, time] = ["run", "robot", "t"].map((key) => parseFloat(given.get(key)));
    this.pick(this.runs[run] ?? this.runs[0], robot);
    if (Number.isFinite(time)) this.player.scrubTo(time);
    return Number.isFinite(time);
  }

  pick(run, robot) {
    run.shown = true;
    this.choice = { run, robot: Number.isInteger(robot) && robot >= 0 && robot < run.count ? robot : null };
    this.requestFrame();
  }

  press(event) {
    const { player, stage, choice } = this;
    const actions = {
      " ": () => player.toggle(),
      arrowleft: () => player.scrubTo(player.time - 1),
      arrowright: () => player.scrubTo(player.time + 1),
      ",": () => player.step(choice.run, -1),
      ".": () => player.step(choice.run, 1),
      home: () => player.scrubTo(player.start),
      end: () => player.scrubTo(player.end),
      "[": () => player.changeSpeed(-1),
      "]": () => player.changeSpeed(1),
      a: () => stage.nudge({ bearing: -10 }),
      d: () => stage.nudge({ bearing: 10 }),
      w: () => stage.nudge({ elevation: 10 }),
      s: () => stage.nudge({ elevation: -10 }),
      "+": () => stage.nudge({ zoom: 0.25 }),
      "=": () => stage.nudge({ zoom: 0.25 }),
      "-": () => stage.nudge({ zoom: -0.25 }),
      r: () => stage.resetCamera(),
      escape: () => this.pick(choice.run, null),
    };
    const action = actions[event.key.toLowerCase()];
    // A list takes its own keys, and a button or a box takes the space bar.
    const taken = event.target.matches(event.key === " " ? "select, button, summary, [type=checkbox]" : "select");
    if (action && !taken && !event.ctrlKey && !event.metaKey && !event.altKey) {
      event.preventDefault();
      action();
    }
  }

  requestFrame() {
    this.frame ??= requestAnimationFrame((now) => {
      this.frame = null;
      if (this.stage.ready) this.draw(now);
    });
  }

  draw(now) {
    const { player, choice } = this;
    const options = Object.fromEntries([...byId("options").querySelectorAll("input")].map((box) => [box.id, box.checked]));
    document.documentElement.classList.toggle("night", options.night);
    player.advance(now);
    const moments = this.runs.map((run) => run.shown && run.at(player.time));
    this.stage.draw(player.time, moments, choice, options);
    this.chart.draw(player.time, choice.run);
    this.sidebar.draw(choice, moments[choice.run.number]);
    document.body.dataset.state = "ready";
    if (player.playing) this.requestFrame();
  }
}

async function start() {
  if (!globalThis.DecompressionStream) throw new Error("this browser is too old. Use one from 2023 or later");
  if (HAS_WEBGL) document.head.append(element("script", "", new TextDecoder().decode(await inflate(byId("library")))));
  const scenes = await Promise.all([...document.querySelectorAll("script.scene")].map(inflate));
  tell("");
  new Viewer(scenes.map((bytes, number) => new Run(unpack(bytes), number)));
}

start().catch((error) => {
  console.error(error);
  document.body.dataset.state = "failed";
  tell(`This page could not be opened: ${error.message}.`);
});
