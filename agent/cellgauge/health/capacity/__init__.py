"""Capacity: counted, from the BMS's SOC or from a network, fused into one answer."""
