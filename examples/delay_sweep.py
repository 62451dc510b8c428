"""What a sensing delay costs, when the gains are designed for it."""

import bulletswarm as bs

for delay in (0.0, 0.1, 0.2, 0.4):
    summary = bs.simulate("heart-3d", {"sensing.delay": delay}).summary
    stiffness, settled = summary["gains"]["stiffness"], summary["settling_time"]
    print(f"delay {delay:.1f} s: stiffness {stiffness:.3g}, settles in {settled:.1f} s")
