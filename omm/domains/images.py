from omm.domains import *  # noqa: F403
from omm.domains import IMAGE_CLASSES

_IMAGES = IMAGE_CLASSES
