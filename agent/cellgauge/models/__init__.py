"""Model bundles: verify, load, run."""
