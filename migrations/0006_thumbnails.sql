-- The archive of thumbnails beside an output that is a single file. The job's members then lie in it.
ALTER TABLE jobs ADD thumbnails json;
