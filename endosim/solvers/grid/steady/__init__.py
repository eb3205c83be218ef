"""The state that a run tends to: found by running, finished by Newton's method, then tested."""
