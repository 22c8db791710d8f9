"""Other libraries' spellings of the one core, for programs that are ported by changing an import."""
