"""What a job's set-up decided and found, as frozen data."""
