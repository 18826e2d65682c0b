"""The actions of a dataset's job. `run` chooses one and stores its result."""
