ALTER TABLE sources ADD name text;

ALTER TABLE workers ADD fps real;

ALTER TABLE jobs
    -- Its source's, which it outlives.
    ADD name        text,
    -- The span of which all its others are children, as W3C writes it.
    ADD traceparent text,
    -- Bit rate and PSNR along the output.
    ADD curve       json;

ALTER TABLE tasks
    -- When it last went back into the queue, if it ever did.
    ADD queued_at timestamptz,
    -- The attempt whose result it has: the latest, or that one's rival.
    ADD won_by    integer,
    ADD timing    json;

-- The attempts that a task's own row no longer tells of. Most tasks have none.
CREATE TABLE past_attempts (
    task_id     bigint NOT NULL REFERENCES tasks ON DELETE CASCADE,
    attempt     integer NOT NULL,
    worker_name text,
    outcome     text NOT NULL,
    queued_at   timestamptz NOT NULL,
    started_at  timestamptz NOT NULL,
    -- Null for one that went on beside a second worker's.
    finished_at timestamptz,
    timing      json,
    error       json,
    PRIMARY KEY (task_id, attempt)
);

-- A trigger, since a task leaves its worker in six ways and all must be told alike.
CREATE FUNCTION keep_past_attempt() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    outcome text := CASE
        WHEN OLD.state = 'done' THEN 'repeated'
        WHEN NEW.failures > OLD.failures THEN 'failed'
        WHEN NEW.state = 'done' THEN 'outrun'
        WHEN NEW.state = 'stopped' THEN 'stopped'
        WHEN NEW.rival_attempt = OLD.attempt AND NEW.rival_id IS NOT NULL THEN 'raced'
        ELSE 'handed_back'
    END;
BEGIN
    IF OLD.state IN ('running', 'done') AND OLD.started_at IS NOT NULL THEN
        INSERT INTO past_attempts
        VALUES (OLD.id, OLD.attempt, OLD.worker_name, outcome, coalesce(OLD.queued_at, OLD.created_at), OLD.started_at,
                CASE outcome WHEN 'raced' THEN NULL WHEN 'repeated' THEN OLD.finished_at ELSE now() END,
                CASE outcome WHEN 'repeated' THEN OLD.timing END,
                CASE outcome WHEN 'failed' THEN NEW.last_error END)
        ON CONFLICT DO NOTHING;
    END IF;
    IF NEW.state = 'queued' THEN
        NEW.queued_at := now();
        NEW.won_by := NULL;
    END IF;
    RETURN NEW;
END $$;

-- Not for a claim or a plain result, which are nearly all changes of state.
CREATE TRIGGER keep_past_attempt BEFORE UPDATE OF state ON tasks FOR EACH ROW
    WHEN (NEW.state <> OLD.state AND NEW.state <> 'running' AND (NEW.state <> 'done' OR NEW.won_by <> NEW.attempt))
    EXECUTE FUNCTION keep_past_attempt();

-- The files of a package, within its job's output.
CREATE TABLE members (
    job_id   uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
    name     text NOT NULL,
    start    bigint NOT NULL,
    bytes    bigint NOT NULL,
    checksum bigint NOT NULL,
    PRIMARY KEY (job_id, name)
);

-- A few JPEGs for the dashboard. Here they need no sweeping.
CREATE TABLE stills (
    job_id  uuid NOT NULL REFERENCES jobs ON DELETE CASCADE,
    number  integer NOT NULL,
    seconds float8 NOT NULL,
    source  bytea NOT NULL,
    output  bytea NOT NULL,
    PRIMARY KEY (job_id, number)
);
