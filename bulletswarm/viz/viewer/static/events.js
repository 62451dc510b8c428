// A run's events in words, and the list of them. events.py gives all but the collisions.

const KINDS = { collision: "Collision", limit: "Missed limit", lost: "Lost robot", push: "Push", fault: "Rotor fault", outage: "Outage" };
const MOST_SPELLED = 4; // robots in one event's words
const LISTED = 200; // events at a time

/** All of a run's events, by time. Each gets an `id` for the address, such as collision-1. */
function eventsOf(run, others) {
  const collisions = run.contactRows(0, run.contacts.shape[0]).map(({ time, robot, other }) => ({
    kind: "collision", time, robots: other >= 0 ? [robot, other] : [robot], what: other >= 0 ? "" : `hits ${sceneryName(run, other)}`,
  }));
  // A collision comes before the limit that it breaks, although its time has been rounded.
  const events = [...collisions, ...others].sort((a, b) => Math.round(a.time / TIME_STEP) - Math.round(b.time / TIME_STEP));
  const counts = {};
  for (const event of events) {
    counts[event.kind] = (counts[event.kind] ?? 0) + 1;
    event.id = `${event.kind}-${counts[event.kind]}`;
  }
  return events;
}

/** The numbers are those of a record's `contacts`. */
function sceneryName(run, other) {
  return ["the floor", "the arena"][-1 - other] ?? run.obstacleNames[-3 - other] ?? `obstacle ${-3 - other}`;
}

/** Who and what. */
function eventText(run, { kind, time, robots, what }) {
  const stage = run.stageAt(time);
  const names = robots.slice(0, MOST_SPELLED).map((robot) => robotName(stage, robot));
  if (robots.length > names.length) names.push(`${robots.length - names.length} more`);
  const who = new Intl.ListFormat("en-GB").format(names);
  const words = ` ${what.replace(/[,;:]/g, "")} `;
  if (kind === "limit") return names.every((name) => words.includes(` ${name} `)) ? what : `${what} (${who})`;
  if (kind === "collision" || kind === "lost") return `${who} ${what}`.trim();
  return `${who || "all robots"}: ${what}`;
}

function eventWords(run, event) {
  return [element("b", "", `${fixed(event.time, 2)} s`), " ", element("i", "", KINDS[event.kind]), " ", eventText(run, event)];
}

/** The chosen run's events, and its missed limits under the verdict. */
class EventList {
  /** `onGo` gets a run and one of its events. */
  constructor(onGo) {
    this.onGo = onGo;
    byId("kind").addEventListener("change", () => this.fill(0));
  }

  /** Those of the kind that is chosen. */
  get events() {
    const kind = byId("kind").value;
    return this.run.events.filter((event) => !kind || event.kind === kind);
  }

  /** The next event (1) or the one before (−1), from the chosen one or else from a time. */
  neighbour({ run, event: chosen }, time, direction) {
    this.draw(run, chosen); // keys may come faster than frames
    const { events } = this;
    if (chosen && events.includes(chosen)) return events[events.indexOf(chosen) + direction];
    return direction > 0 ? events.find((event) => event.time >= time) : events.findLast((event) => event.time <= time);
  }

  draw(run, current) {
    if (run === this.run && current === this.current) return;
    if (run !== this.run) this.open(run);
    this.current = current;
    if (current && !this.events.includes(current)) {
      byId("kind").value = "";
      this.fill(0);
    }
    const place = this.events.indexOf(current);
    if (current && (place < this.first || place >= this.first + LISTED)) this.fill(place - (place % LISTED));
    this.mark();
  }

  open(run) {
    Object.assign(this, { run, current: null });
    const ofKind = (kind) => run.events.filter((event) => event.kind === kind);
    const kinds = Object.keys(KINDS).filter((kind) => ofKind(kind).length);
    const options = kinds.map((kind) => new Option(`${KINDS[kind]} (${ofKind(kind).length})`, kind));
    byId("kind").replaceChildren(new Option(`All (${run.events.length})`, ""), ...options);
    byId("event-section").hidden = !run.events.length;
    byId("missed").replaceChildren(...ofKind("limit").map((event) => this.row(event)));
    this.fill(0);
  }

  /** A swarm may collide thousands of times, so the list holds a stretch from event `first`. */
  fill(first) {
    const { events, run } = this;
    this.first = first;
    const turn = (text, to) => {
      const button = element("button", "turn", text);
      button.addEventListener("click", () => {
        this.fill(to);
        byId("events").querySelector("[data-event]").focus();
      });
      return element("li", "", button);
    };
    const later = events.length - first - LISTED;
    const unlisted = run.collisions - run.contacts.shape[0];
    const rows = [
      first > 0 && turn(`${first} earlier`, first - LISTED),
      ...events.slice(first, first + LISTED).map((event) => this.row(event)),
      later > 0 && turn(`${later} later`, first + LISTED),
      later <= 0 && unlisted > 0 && element("li", "", `The run record has ${plural(unlisted, "more collision")}.`),
    ];
    byId("events").replaceChildren(...rows.filter(Boolean));
    byId("events").scrollTop = 0;
    this.mark();
  }

  row(event) {
    const button = element("button", event.kind, ...eventWords(this.run, event));
    button.dataset.event = event.id;
    button.addEventListener("click", () => {
      this.onGo(this.run, event);
      byId("stage").scrollIntoView({ block: "nearest" }); // on a phone, the list is below it
    });
    return element("li", "", button);
  }

  /** Only the list is scrolled to the current event, and not the page around it. */
  mark() {
    for (const button of document.querySelectorAll("[data-event]")) {
      button.setAttribute("aria-current", button.dataset.event === this.current?.id);
    }
    const list = byId("events");
    const row = list.querySelector("[aria-current=true]");
    if (row) list.scrollTop = clamp(list.scrollTop, row.offsetTop + row.offsetHeight - list.clientHeight, row.offsetTop);
  }
}
