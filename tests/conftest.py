"""Settings for the whole suite, and for the processes that it starts."""

import functools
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


@pytest.fixture(scope="session", autouse=True)
def _record_types_found_once():
    """numba works out a structured array's type anew each time, in a tenth of a brief flight."""
    from numba.np import numpy_support

    find = numpy_support.from_struct_dtype
    found = functools.cache(lambda dtype, _: find(dtype))
    with pytest.MonkeyPatch.context() as patch:
        # Dtypes that differ only in this flag are equal.
        patch.setattr(numpy_support, "from_struct_dtype", lambda d: found(d, d.isalignedstruct))
        yield


def pytest_collection_finish():
    """Keep the collector off the imported modules, which live to the end and are slow to search."""
    gc.freeze()
    gc.set_threshold(100_000)
