-- A migration that has been released is never edited: its checksum is stored in every database.
--
-- Documents are `json`, not `jsonb`. No query looks inside them, and `jsonb` would unpack a
-- film's packet index in the server's memory and refuse the NUL that a file's tags may hold.

CREATE TABLE sources (
    id         uuid PRIMARY KEY,
    bytes      bigint NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE jobs (
    -- A version 7 UUID, so order by id is order of arrival.
    id           uuid PRIMARY KEY,
    -- The source as the request named it. This outlives the upload; source_id does not.
    source       text NOT NULL,
    source_id    uuid REFERENCES sources ON DELETE SET NULL,
    source_bytes bigint NOT NULL,
    settings     json NOT NULL,
    state        text NOT NULL DEFAULT 'queued'
                 CHECK (state IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')),
    phase        text NOT NULL DEFAULT 'probe',
    warnings     json NOT NULL DEFAULT '[]',
    error        json,
    -- The published object and its report. Set together, once verification has passed.
    output       json,
    report       json,
    created_at   timestamptz NOT NULL DEFAULT now(),
    started_at   timestamptz,
    finished_at  timestamptz
);

CREATE INDEX jobs_by_source ON jobs (source_id);

CREATE TABLE tasks (
    id               bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    job_id           uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
    kind             text NOT NULL,
    -- Which chunk, track or range, counted from 0 within the job and kind.
    position         integer NOT NULL,
    -- 'stopped' is unfinished work of a job that has failed or was cancelled.
    state            text NOT NULL DEFAULT 'queued'
                     CHECK (state IN ('queued', 'running', 'done', 'stopped')),
    spec             json NOT NULL,
    result           json,
    -- The fence. Every claim adds one, and a worker's call must quote the current value.
    attempt          integer NOT NULL DEFAULT 0,
    -- Attempts that ended in an error or an expired lease.
    failures         integer NOT NULL DEFAULT 0,
    last_error       json,
    frames           bigint NOT NULL,
    frames_done      bigint NOT NULL DEFAULT 0,
    -- The holder of the latest attempt. No foreign key: workers are forgotten, reports are not.
    worker_id        uuid,
    worker_name      text,
    not_before       timestamptz NOT NULL DEFAULT now(),
    lease_expires_at timestamptz,
    created_at       timestamptz NOT NULL DEFAULT now(),
    started_at       timestamptz,
    finished_at      timestamptz,
    UNIQUE (job_id, kind, position)
);

-- All partial, so finished tasks never slow the queue. None holds a column that a heartbeat
-- changes, so a heartbeat writes no index entry.
CREATE INDEX tasks_queued ON tasks (job_id, id) WHERE state = 'queued';
CREATE INDEX tasks_running ON tasks (worker_id) WHERE state = 'running';
CREATE INDEX tasks_unfinished ON tasks (job_id) WHERE state <> 'done';

CREATE TABLE workers (
    id           uuid PRIMARY KEY,
    name         text NOT NULL,
    slots        bigint NOT NULL,
    threads      bigint NOT NULL,
    cpu          text NOT NULL,
    build        text NOT NULL,
    last_seen_at timestamptz NOT NULL DEFAULT now()
);
