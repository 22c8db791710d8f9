from omm.channels import Wakeup

__all__ = ["Wakeup"]
