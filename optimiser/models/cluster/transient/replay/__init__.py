"""Playing a recorded history through a cluster."""
