"""What the flows need from Prefect: a server, tasks, artifacts and schedules."""
