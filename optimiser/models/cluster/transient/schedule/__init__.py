"""A cluster whose load and servers change from one interval to the next, with its backlog carried: M(t)/M/s(t)+M."""
