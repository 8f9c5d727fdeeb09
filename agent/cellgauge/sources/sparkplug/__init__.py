"""Sparkplug B as an input.

`wire` reads payloads, `source` follows each edge node's session, `device` knows what a birth
announced, and `timeline` turns a battery's changes into samples.
"""
