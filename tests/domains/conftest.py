from tests.dictionary.conftest import contents, load, vendor  # noqa: F401
