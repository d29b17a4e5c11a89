"""A production line: stages in series, each of unlike nodes that have their own queues and break down."""
