from omm.domains.books import ranking_fields

__all__ = ["ranking_fields"]
