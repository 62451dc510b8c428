// The settings in which runs differ.

/** Each key whose values differ, with the runs that have each value. */
function differencesOf(runs) {
  const keys = new Set(runs.flatMap((run) => [...run.settings.keys()]));
  const sorted = [...keys].sort(new Intl.Collator("en", { numeric: true }).compare);
  // The controller comes first, as the gains that differ follow from it.
  return [...new Set(["controller.name", ...sorted])].flatMap((key) => {
    const groups = new Map();
    for (const run of runs) {
      const value = run.settings.get(key) ?? "unset";
      groups.set(value, [...(groups.get(value) ?? []), run]);
    }
    return groups.size > 1 ? [{ key, groups }] : [];
  });
}

/** A run's number in its colour, by which the lists and the panes know it. */
function runMark(run) {
  const mark = Object.assign(element("i", "swatch", run.number + 1), { title: run.title });
  mark.style.setProperty("--series", run.color);
  return mark;
}

function showDifferences(runs) {
  const rows = differencesOf(runs).map(({ key, groups }) => {
    const values = [...groups].map(([value, owners]) => element("dd", "", ...owners.map(runMark), element("span", "", value)));
    return element("div", "", element("dt", "", key), ...values);
  });
  byId("differences").replaceChildren(...(rows.length ? rows : [element("dt", "", "None")]));
  byId("difference-section").hidden = runs.length < 2;
}
