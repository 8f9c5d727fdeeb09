"""The published capacity: `builder` sets its band and reason, and adds `advice` and `ageing`."""
