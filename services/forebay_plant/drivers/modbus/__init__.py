"""Modbus TCP: the link to a controller, and a server for simulated plants."""
