"""What a job does to a table besides loading it."""
