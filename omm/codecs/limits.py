"""The limits that hold in every format."""

MAX_DEPTH = 16  # containers within containers, the message included, as in the vendor's libraries
TOO_DEEP = f"containers are nested more than {MAX_DEPTH} deep"
