from omm.domains.directory import best_qos as best_match

__all__ = ["best_match"]
