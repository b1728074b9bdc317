"""From a checked problem to a verdict: normalise, run a backend, map back and certify."""
