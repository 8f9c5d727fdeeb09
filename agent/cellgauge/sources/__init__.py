"""Payloads and log files in, clean Samples out."""
