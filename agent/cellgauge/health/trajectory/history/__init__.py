"""What a battery has been through, and how its capacity has faded.

`clock` counts cycles and calendar time, and `duty` follows the charge rate and the temperature.
`bins` stores the capacities. `wear` joins the two clocks into one axis. `trend` reads the fade
along that axis, and `knee` finds a bend in it.
"""
