from omm.frames.export import save, writer_for

__all__ = ["save", "writer_for"]
