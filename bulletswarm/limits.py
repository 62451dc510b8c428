"""Sizes past which input is refused. The manual lists them in docs/reference/limits.md."""

MAX_ROBOTS = 20_000
MAX_STEPS = 100_000_000  # physics steps in one run
MAX_FILE_BYTES = 256 * 2**20  # one formation, policy or robot file
MAX_TEXT_BYTES = 32 * 2**20  # one table, JSON, YAML or TOML file
MAX_ARCHIVE_BYTES = 2 * 2**30  # an archive or run record, unpacked
MAX_ARCHIVE_MEMBERS = 50_000
MAX_NESTING = 32  # levels in JSON, YAML and TOML
MAX_VALUES = 1_000_000  # in a YAML file with its aliases expanded, or parts of a .mat file
MAX_TABLE_CELLS = 2_000_000
MAX_SHEET_BYTES = 16 * 2**20  # a workbook, unpacked and without its pictures
MAX_HDF5_OBJECTS = 5_000  # variables, cells and fields in a MATLAB v7.3 file
MAX_DRAWING_PARTS = 100_000  # in an SVG file with its copies expanded: 1 a point, 4 an element
MAX_LETTERS = 500  # in formation.text
MAX_VIDEO_SIDE = 7680  # pixels
MAX_VIDEO_FRAMES = 216_000
MAX_COORDINATE = 1e8  # m
MAX_SOLIDS = 20_000  # boxes, cylinders and spheres, of all obstacles together
MAX_ROOM_SIDE, MAX_ROOM_HEIGHT = 200.0, 50.0  # m, of an obstacle from a file
MAX_ROOM_POINTS = 10_000_000  # in a cloud, or laid over a mesh or a map
MAX_MAP_PIXELS = 25_000_000
MAX_COMPLETE_ROBOTS = 1_000  # in a graph that may join any two
MAX_EXTENSION = 300.0  # s, added to a hold or a run whose error is still falling
MAX_BUDGET = 100_000  # flights in a margin study
DEFAULT_BUDGET = 2000
