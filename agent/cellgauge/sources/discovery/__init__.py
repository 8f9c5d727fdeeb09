"""Home Assistant's MQTT discovery as an input.

`announcement` reads what a bridge announces, `template` what its templates mean, and `source`
follows the sensors that `announced` picks.
"""
