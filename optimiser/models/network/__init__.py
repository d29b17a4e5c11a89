"""A closed client/server network whose stations fail for good."""
