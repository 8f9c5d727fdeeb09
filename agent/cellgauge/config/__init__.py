"""The config file, one module per table."""
