// Loads the library and the runs, and draws a frame whenever something changes.

// To the right and up, with Shift held.
const PANS = {
  a: [-1, 0], d: [1, 0], w: [0, 1], s: [0, -1], arrowleft: [-1, 0], arrowright: [1, 0], arrowup: [0, 1], arrowdown: [0, -1],
};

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
    this.sidebar = new Sidebar(runs, onPick);
    this.eventList = new EventList((run, event) => this.goTo(run, event));
    this.address = new Address(runs);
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

  /** Returns whether it gives a moment. */
  followAddress() {
    const { run, robot, event, time } = readAddress(this.runs);
    this.pick(run, robot);
    this.choice.event = event;
    if (time !== undefined) this.player.scrubTo(time);
    return time !== undefined;
  }

  pick(run, robot) {
    run.shown = true;
    const event = run === this.choice?.run ? this.choice.event : null;
    this.choice = { run, event, robot: Number.isInteger(robot) && robot >= 0 && robot < run.count ? robot : null };
    this.requestFrame();
  }

  /** An event of the whole swarm leaves the picked robot as it is. */
  goTo(run, event) {
    if (!event) return;
    this.pick(run, event.robots[0] ?? this.choice.robot);
    this.choice.event = event;
    this.player.scrubTo(event.time);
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
      p: () => this.goTo(choice.run, this.eventList.neighbour(choice, player.time, -1)),
      n: () => this.goTo(choice.run, this.eventList.neighbour(choice, player.time, 1)),
      r: () => stage.resetCamera(),
      escape: () => this.pick(choice.run, null),
    };
    const key = event.key.toLowerCase();
    const pan = event.shiftKey && PANS[key];
    const action = pan ? () => stage.pan(...pan) : actions[key];
    // A box or a lone button takes the space bar. A list leaves it, and works by Enter, ↑ and ↓.
    const taken = key === " " && event.target.matches("button:not(li > *), summary, [type=checkbox]");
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
    const isAt = (time) => Math.abs(clamp(time, player.start, player.end) - player.time) <= TIME_STEP;
    if (choice.event && !isAt(choice.event.time)) choice.event = null;
    const moments = this.runs.map((run) => run.shown && run.at(player.time));
    this.stage.draw(player.time, moments, choice, options);
    this.chart.draw(player.time, choice.run);
    this.sidebar.draw(choice, moments[choice.run.number]);
    this.eventList.draw(choice.run, choice.event);
    this.address.follow(choice, player.time);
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
