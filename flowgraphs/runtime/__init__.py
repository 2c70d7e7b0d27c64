"""Running a planned graph, in threads or in processes."""
