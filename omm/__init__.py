"""An RFA-style OMM consumer framework."""
