"""Writers of runs, for spreadsheets and for the tools that fly drones."""

from bulletswarm.catalogue import Catalogue

EXPORTERS = Catalogue(  # each takes a path, `Trajectories` and `overwrite`, and returns notes
    __name__,
    {
        "csv": "trajectories:write_csv",
        "crazyswarm": "crazyswarm:write_crazyswarm",
        "skybrush": "trajectories:write_skybrush",
    },
)
