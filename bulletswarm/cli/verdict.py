"""A run's summary, for people."""

from typing import Any

from bulletswarm.cli.console import print_rows


def length(metres: float | None) -> str:
    if metres is None:
        return "not finite"
    if metres < 1e-6:
        return "under 0.001 mm"
    scale, unit = (1e3, "mm") if metres < 0.01 else (1e2, "cm") if metres < 1 else (1.0, "m")
    return f"{metres * scale:.3g} {unit}"


def print_verdict(summary: dict[str, Any]) -> None:
    print(
        "{scenario}: {count} × {robot}, {controller}, {interface} interface, seed {seed}, "
        "{duration:.4g} s".format(**summary)
    )
    rows = [
        ("final error", f"{length(summary['final_error'])} (up to {_FREE[summary['group']]})"),
        ("settling time", _settling(summary["settling_time"])),
        ("collisions", str(summary["collisions"])),
        ("least separation", length(summary["min_separation"])),
        ("safety filter", f"changed {summary['filter_activity']:.1%} of commands"),
    ]
    if summary["group"] in ("scaling", "similarity") and summary["scale"] is not None:
        rows.insert(1, ("scale", f"{summary['scale']:.3g}"))
    if summary["tracking_error"] is not None:
        rows.insert(1, ("off the plan", length(summary["tracking_error"])))
    if summary["failed_robots"]:
        rows.append(("failed robots", ", ".join(map(str, summary["failed_robots"]))))
    if gap := summary.get("ideal"):
        ideal = f"error {length(gap['final_error'])}, settling {_settling(gap['settling_time'])}"
        apart = f"{length(gap['rms_gap'])} RMS, {length(gap['max_gap'])} at most"
        rows += [("ideal robots", ideal), ("gap to their paths", apart)]
    rows.append(("speed", f"{summary['real_time_factor']:.3g} × real time"))
    print_rows(rows)
    print("SUCCESS" if summary["success"] else "FAILED")
    print_rows((f"at {entry['time']:.2f} s", entry["message"]) for entry in summary["missed"])


_FREE = {
    "translation": "a shift",
    "rotation": "a shift and a turn",
    "scaling": "a shift and a change of size",
    "similarity": "a shift, a turn and a change of size",
    "affine": "an affine map",
}


def _settling(seconds: float | None) -> str:
    return "never" if seconds is None else f"{seconds:.2f} s"
