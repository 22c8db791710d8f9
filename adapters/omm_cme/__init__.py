"""CME MDP 3.0."""
