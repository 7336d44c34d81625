"""What runs the services: in one process, or on Kafka."""
