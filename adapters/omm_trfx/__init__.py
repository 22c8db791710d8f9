"""The Thomson Reuters (LSEG) FX Matching SBE feed."""
