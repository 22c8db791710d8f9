"""What the venues' simulators share."""
