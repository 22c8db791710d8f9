from tests.model.conftest import typed  # noqa: F401
