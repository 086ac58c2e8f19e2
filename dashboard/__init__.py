"""The investigation dashboard. `tipoff dashboard` starts it."""
