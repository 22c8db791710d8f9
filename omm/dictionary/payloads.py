from omm.model.translation import *  # noqa: F403
