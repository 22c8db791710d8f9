import pytest

TOKEN = "s3cret-token-0123456789"
USERS = f"""\
# Who may log in
[[user]]
name = "desk"
password = "pässword"
services = ["FEED"]

[[user]]
name = "robot"
token = "{TOKEN}"
services = ["*"]

[[user]]
name = "guest"
services = ["OTHER"]
"""


@pytest.fixture
def users(tmp_path):
    path = tmp_path / "users.toml"
    path.write_text(USERS, "utf-8")
    path.chmod(0o600)
    return path
