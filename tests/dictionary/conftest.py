import contextlib

import pytest

import omm
from omm.dictionary import Dictionary


@pytest.fixture(scope="session")
def vendor(shared):
    return Dictionary.load(shared / "dictionaries/rdm-4.20.34")


@pytest.fixture
def load(tmp_path):
    """Loads texts or bytes as the files a, b, c and so on."""

    def load(*contents):
        paths = [tmp_path / name for name in "abcdef"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Dictionary.load(*paths)

    return load


@pytest.fixture(scope="session")
def contents():
    """Everything in a dictionary, in a form that can be compared."""

    def contents(dictionary, meanings=True):
        return [
            (
                field,
                [(v.number, v.display, meanings and v.meaning) for v in dictionary.enums(field.fid).values()],
            )
            for field in dictionary
        ]

    return contents


@pytest.fixture
def stack():
    with contextlib.ExitStack() as made:
        yield made


@pytest.fixture
def serve(stack, request):
    """Starts a server, in the place of an earlier one if that is given. It has its source's name in `url`."""

    def start(wire, *sources, instead_of=None, **options):
        if instead_of is not None:
            instead_of.close()
            place = instead_of.place
        else:
            place = request.getfixturevalue("broker").fresh_url() if wire == "nats" else 0
        server = stack.enter_context(omm.Server(*sources, **{wire: place}, **options))
        server.place = place if wire == "nats" else getattr(server, f"{wire}_address")
        server.url = place if wire == "nats" else f"{wire}://{server.place}"
        return server

    return start
