"""Talking to brokers, for the service and the tools alike."""
