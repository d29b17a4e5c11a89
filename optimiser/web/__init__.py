"""`optimiser serve`: a page on this machine for editing a study and seeing its answer."""
