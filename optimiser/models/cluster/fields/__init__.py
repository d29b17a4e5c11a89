"""What a cluster is: its fields, its metrics, and the quantities that follow directly from them."""
