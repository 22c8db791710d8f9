"""`omm.Provider`: a source that a program scripts, and that keeps the images of its items."""

from omm.provider.published.item import PublishedItem
from omm.provider.published.provider import Provider
from omm.provider.published.runtime import Runtime
from omm.provider.published.service import PublishedService

__all__ = ["Provider", "PublishedItem", "PublishedService", "Runtime"]
