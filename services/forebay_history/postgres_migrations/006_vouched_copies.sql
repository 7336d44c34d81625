-- Whether a copy may carry on by its key in Redis. If not, its runs are free as soon as it expires.
ALTER TABLE copies ADD COLUMN vouched boolean NOT NULL DEFAULT true;
