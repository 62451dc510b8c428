// The page's address, such as #run=1&t=2.504167&robot=4&event=collision-1, read and kept current.

const ADDRESS_PERIOD = 400; // ms between changes, as browsers refuse many more
const SHOWN_STEP = 0.01; // s, to which the page and the verdict print times
// A notebook's frame has no address that anyone could open.
const HAS_ADDRESS = ["file:", "http:", "https:"].includes(location.protocol);

/** The `run`, `robot`, `event` and `time` that the address gives. An event alone implies the rest. */
function readAddress(runs) {
  const given = new URLSearchParams(location.hash.slice(1));
  const run = runs[parseInt(given.get("run"))] ?? runs[0];
  const event = run.events.find(({ id }) => id === given.get("event")) ?? null;
  const [robot, time] = ["robot", "t"].map((key) => parseFloat(given.get(key)));
  if (!Number.isFinite(time)) return { run, event, robot: given.has("robot") ? robot : event?.robots[0], time: event?.time };
  // A time as it is printed may fall just short of the events that it was printed for.
  const isPrinted = !/\.\d{3}/.test(given.get("t"));
  const meant = isPrinted ? run.events.filter((each) => Math.abs(each.time - time) <= SHOWN_STEP / 2 + TIME_STEP) : [];
  if (meant.includes(event)) return { run, event, robot, time: event.time };
  return { run, event, robot, time: Math.max(time, meant.at(-1)?.time ?? time) };
}

class Address {
  constructor(runs) {
    this.several = runs.length > 1;
    byId("copy").hidden = !HAS_ADDRESS;
    byId("copy").addEventListener("click", () => this.copy());
  }

  /** The first change is written at once, and the last of a quick series soon after. */
  follow({ run, robot, event }, time) {
    const exact = time.toFixed(6).replace(/0{1,3}$/, "");
    const parts = { run: this.several ? run.number : null, t: exact, robot, event: event?.id };
    this.hash = `#${new URLSearchParams(Object.entries(parts).filter(([, value]) => value != null))}`;
    if (!this.timer) this.write();
  }

  write() {
    clearTimeout(this.timer);
    this.timer = null;
    if (!HAS_ADDRESS || this.hash === this.written) return;
    this.written = this.hash;
    history.replaceState(null, "", this.hash);
    this.timer = setTimeout(() => this.write(), ADDRESS_PERIOD);
  }

  async copy() {
    this.write();
    const button = byId("copy");
    try {
      await navigator.clipboard.writeText(location.href);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy link"), 2000);
    } catch {
      // Browsers keep the clipboard from a page that is served without HTTPS.
      prompt("Copy this link:", location.href);
    }
  }
}
