"""One move per module. Each leaves the exact posterior invariant."""
