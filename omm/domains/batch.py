from omm.model.batch import *  # noqa: F403
