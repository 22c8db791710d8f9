import contextlib
import itertools

import pytest

import omm
from administration.rig import Site, Wire, write_dictionary
from omm.consumer import front
from omm.consumer.waiting import Keeper


@pytest.fixture(scope="session")
def small_dictionary(tmp_path_factory):
    return omm.Dictionary.load(write_dictionary(tmp_path_factory.mktemp("small") / "RDM"))


@pytest.fixture
def dictionary(tmp_path):
    """Makes one, from the arguments of `write_dictionary`."""
    numbers = itertools.count()
    return lambda *rest, **more: omm.Dictionary.load(
        write_dictionary(tmp_path / str(next(numbers)), *rest, **more)
    )


@pytest.fixture
def make_site(monkeypatch, small_dictionary):
    """Nothing moves but in a dispatch: the thread that minds a live source is never started."""
    monkeypatch.setattr(Keeper, "start", lambda self: None)
    monkeypatch.setattr(
        front,
        "open_channel",
        lambda source, more: Wire(source),
    )
    with contextlib.ExitStack() as stack:
        yield lambda **options: Site(stack, **{"dictionary": small_dictionary} | options)


@pytest.fixture
def bare(make_site):
    """No services and no consumer."""
    return make_site()


@pytest.fixture
def site(bare):
    """The service A, with id 1, and no consumer yet."""
    bare.add()
    return bare
