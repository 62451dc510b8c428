"""The kinds of result. A kind's name is stored in manifests and tags, so it never changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class FileKind:
    """A kind of result that is one file, which is known by its tag."""

    name: str
    suffix: str = ""  # of its format, if the file's name need not tell it
    header: bytes = b""  # a regular expression; the tag of a format that has no comments


@dataclass(frozen=True)
class FolderKind:
    """A kind of result that is a folder, which is known by its manifest.

    Attributes:
        name: Its name in a manifest.
        noun: Its name in a message.
        files: The files that every such result has, the principal one first. A user's file with
            one of these names is refused before any long work.
        attachments: Files that other commands may add to it. They are known by their own tags,
            and go when the result is replaced.
        series: Files that are known by name, as there may be too many to list. Each is a
            subfolder, a slash and a regular expression that no user's file would match.
        revisable: Files that stay the result's after an edit or damage, as long as they match this
            regular expression from their first byte.
    """

    name: str
    noun: str
    files: tuple[str, ...]
    attachments: Mapping[str, FileKind] = field(default_factory=dict)
    series: tuple[str, ...] = ()
    revisable: Mapping[str, bytes] = field(default_factory=dict)


FILM = FileKind("film")
FIGURE = FileKind("figure")
VIEWER_PAGE = FileKind("viewer-page", ".html")
MESH_PICTURE = FileKind("mesh-picture")
ROBOT_FILE = FileKind("robot", ".toml")
SKYBRUSH_EXPORT = FileKind("skybrush-export", ".zip")
CSV_EXPORT = FileKind(
    "csv-export",
    header=rb"(\xef\xbb\xbf)?time,robot,name,x,y,z,vx,vy,vz(,heading)?(,red,green,blue)?\n"
    rb"(?s:.*?)(,-?\d+\.\d{6}){6}(,\d+,\d+,\d+)?\n",
)

_VIEWS = {"video.mp4": FILM, "figure.pdf": FIGURE, "view.html": VIEWER_PAGE}
RECORD = FolderKind(
    "record",
    "a run record",
    ("summary.json", "scenario.toml", "trajectory.npz", "overview.png"),
    attachments=_VIEWS | {f"ideal/{name}": kind for name, kind in _VIEWS.items()},
    # People change a value and fly a record into itself, which keeps the value but no comment.
    revisable={"scenario.toml": rb"format = \d+\s+name = [^#]*\nengine = [^#]*\Z"},
)
COMPARISON = FolderKind(
    "comparison",
    "a comparison",
    ("comparison.json", "results.csv", "report.html"),
    series=(r"flights/[0-9a-f]{16}-\d+\.json", r"viewer/worst-[0-9a-f]{16}\.html"),
)
MARGINS = FolderKind(
    "margins",
    "a margin study",
    ("study.json", "margins.json", "flights.json", "results.csv", "report.html"),
    series=(r"flights/[0-9a-f]{16}-\d+\.json",),
)
TRAINING = FolderKind(
    "training",
    "a training",
    ("checkpoint.npz", "policy.npz", "learning_curve.png", "learning_curve.csv"),
    revisable={"checkpoint.npz": rb"(?s)PK.{28}format\.npy"},  # to start again after damage
)
TRAINING_V1 = replace(TRAINING, files=("checkpoint.npz", "policy.onnx", *TRAINING.files[2:]))
REPLAY = FolderKind("replay", "a replay", ("replay.json", "replay.png"))
CRAZYSWARM_EXPORT = FolderKind(
    "crazyswarm", "a Crazyswarm export", ("allCrazyflies.yaml", "crazyflies.yaml")
)
_PAPER_FIGURES = (
    "cov",
    *(f"heart-{d}d-{part}" for d in (2, 3) for part in ("trajectories", "energy", "pybullet")),
)
PAPER = FolderKind(
    "paper",
    "a repeat of the paper",
    (
        *("numbers.json", "cov.npz", "heart-2d.npz", "heart-3d.npz"),
        *(stem + suffix for stem in _PAPER_FIGURES for suffix in (".png", ".pdf")),
    ),
)
