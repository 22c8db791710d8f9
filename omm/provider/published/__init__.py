"""`omm.Provider`: a source that a program scripts, and that keeps the images of its items."""
