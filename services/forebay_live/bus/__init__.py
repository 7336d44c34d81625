"""How a live run reaches its services: in this process, or over Kafka."""
