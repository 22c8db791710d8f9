"""RSSL: RWF messages over the RIPC transport."""
