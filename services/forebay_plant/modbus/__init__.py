"""The Modbus TCP bridge to real plants, and the simulator behind the same register maps."""
