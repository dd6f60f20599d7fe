"""What a job has found, as plain data; and the numbers, verdict and files that follow from it."""
