-- Who holds each partition of a service, and where in Kafka its checkpoints stand.
CREATE TABLE leases (
    service   text NOT NULL,
    partition integer NOT NULL,
    epoch     bigint NOT NULL,
    log_id    text NOT NULL,
    offsets   jsonb NOT NULL,
    PRIMARY KEY (service, partition)
);

-- Found by the hash of their key, so that they outlive a change in the number of partitions.
CREATE TABLE checkpoints (
    service  text NOT NULL,
    key      text NOT NULL,
    key_hash integer NOT NULL,
    body     text NOT NULL,
    PRIMARY KEY (service, key)
);

-- A live set-point waits for this write, and compression would be most of it.
ALTER TABLE checkpoints ALTER body SET STORAGE EXTERNAL;
