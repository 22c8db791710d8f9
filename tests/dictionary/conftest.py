import pytest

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
