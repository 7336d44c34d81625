-- What has changed since a checkpoint was last written whole. They apply in order.
CREATE TABLE checkpoint_patches (
    service text NOT NULL,
    key     text NOT NULL,
    number  integer NOT NULL,
    patch   bytea NOT NULL,
    PRIMARY KEY (service, key, number),
    FOREIGN KEY (service, key) REFERENCES checkpoints ON DELETE CASCADE
);

-- They are compressed already.
ALTER TABLE checkpoint_patches ALTER patch SET STORAGE EXTERNAL;
