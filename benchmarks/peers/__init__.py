"""The same work, done with other tools. Each module is imported only by the process it times."""
