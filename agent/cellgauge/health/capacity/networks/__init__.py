"""What the trained networks of `fragments` and `tail` share: range, calibration and pooling."""
