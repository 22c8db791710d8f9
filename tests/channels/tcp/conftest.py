from tests.channels.rssl.conftest import net  # noqa: F401
