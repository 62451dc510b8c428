"""Writers of runs, for spreadsheets and for the tools that fly drones."""
