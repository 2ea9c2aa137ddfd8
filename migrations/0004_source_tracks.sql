-- What the probe found in the source. The probe's own result is dropped when its job is published.
ALTER TABLE jobs ADD source_tracks json;

-- From now on source_bytes is set for a URL too, once it has been fetched. The report is read as
-- text, because the operators of json refuse a document whose warnings quote a NUL.
UPDATE jobs SET source_bytes = coalesce(substring(report::text FROM '"source_bytes": ?([0-9]+)')::bigint, 0)
WHERE source_bytes = 0 AND report IS NOT NULL;
