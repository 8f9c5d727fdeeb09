"""Home Assistant's MQTT discovery as an input.

`announcement` reads what a bridge announces, and `template` what its templates mean. `catalogue`
finds the batteries in that, and `source` follows their sensors.
"""
