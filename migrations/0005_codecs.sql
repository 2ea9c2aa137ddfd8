-- The codecs that a worker can encode.
ALTER TABLE workers ADD codecs text[] NOT NULL DEFAULT '{hevc}';

-- Its job's, so that a claim reads no other table. Null is for any worker.
ALTER TABLE tasks ADD codecs text[];
