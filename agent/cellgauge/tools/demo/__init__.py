"""A simulated fleet, aged through the embedded broker and the real service."""
