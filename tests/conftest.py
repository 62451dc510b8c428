"""Settings for the whole suite, and for the processes that it starts."""

import gc
import os

import pytest

# Kernels that skip numba's type check then refuse a call whose types have changed.
os.environ.setdefault("BULLETSWARM_CHECK_TYPES", "1")


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    """Make an empty folder the working one, and return it."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def unpainted(monkeypatch):
    """Build figures but save blank ones, as painting one takes longer than most flights."""
    from matplotlib.figure import Figure

    def save_blank(_, path, metadata=None):
        Figure(figsize=(0.1, 0.1)).savefig(path, metadata=metadata)

    monkeypatch.setattr("bulletswarm.viz.style.save_figure", save_blank)


def pytest_collection_finish():
    """Keep the collector off the imported modules, which live to the end and are slow to search."""
    gc.freeze()
    gc.set_threshold(100_000)
