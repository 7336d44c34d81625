"""OPC UA: the link to a controller, and a server for simulated plants. It needs the extra `opcua`."""
