-- A checksum is the 64-bit XXH3 of the object, as a signed number.
ALTER TABLE sources
    ADD checksum        bigint,
    ADD idempotency_key text UNIQUE;

ALTER TABLE jobs
    ADD source_checksum bigint,
    ADD priority        smallint NOT NULL DEFAULT 0,
    ADD destination     text,
    ADD webhook         text,
    ADD idempotency_key text UNIQUE;

CREATE INDEX jobs_unfinished ON jobs (id) WHERE finished_at IS NULL;
CREATE INDEX jobs_by_end ON jobs (finished_at) WHERE finished_at IS NOT NULL;

ALTER TABLE tasks
    DROP CONSTRAINT tasks_state_check,
    -- 'waiting' is a chunk that an earlier one has yet to release.
    ADD CONSTRAINT tasks_state_check
        CHECK (state IN ('waiting', 'queued', 'running', 'done', 'stopped')),
    -- The position of the chunk that this one releases.
    ADD releases      integer,
    -- The job's, so that a claim reads one index.
    ADD priority      smallint NOT NULL DEFAULT 0,
    -- A job's tasks count up from the turn that is being served, so jobs take turns.
    ADD turn          bigint NOT NULL DEFAULT 0,
    -- The only workers that may do it: those like the one that did the job's probe.
    ADD build         text,
    -- A slow attempt that goes on while the task is offered again. The first result wins.
    ADD rival_attempt integer,
    ADD rival_id      uuid,
    ADD rival_name    text,
    -- Hashes do not compress.
    ALTER spec SET STORAGE EXTERNAL,
    ALTER result SET STORAGE EXTERNAL,
    -- Dead rows slow the queue by their number, not by their share of the table.
    SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000);

-- No worker has this build, so a job that is under way starts again from its probe.
UPDATE tasks SET build = 'unknown' WHERE job_id IN (SELECT id FROM jobs WHERE state <> 'succeeded');

DROP INDEX tasks_queued;
CREATE INDEX tasks_for_workers ON tasks (priority DESC, turn, id)
    WHERE state = 'queued' AND kind <> 'fetch' AND kind <> 'deliver';
CREATE INDEX tasks_for_coordinators ON tasks (priority DESC, id)
    WHERE state = 'queued' AND (kind = 'fetch' OR kind = 'deliver');

-- Calls that have yet to be answered. They outlive their job.
CREATE TABLE webhooks (
    id         uuid PRIMARY KEY,
    job_id     uuid NOT NULL,
    url        text NOT NULL,
    body       text NOT NULL,
    attempts   integer NOT NULL DEFAULT 0,
    not_before timestamptz NOT NULL DEFAULT now()
);

CREATE INDEX webhooks_due ON webhooks (not_before);
