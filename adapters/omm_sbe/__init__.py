"""The kit that SBE adapters share: schemas, codec, captures, line arbitration and books."""
