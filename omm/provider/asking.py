from omm.provider.hooks import log_failure

__all__ = ["log_failure"]
