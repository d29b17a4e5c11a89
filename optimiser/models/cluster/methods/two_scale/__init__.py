"""The `two-scale` method, whose cost does not grow with the pool.

Repairs usually last thousands of jobs. Then each number of servers up has a steady state of its own, and an overload
builds a fluid backlog. One small chain has both as its limits: `modes` merges numbers of servers that act alike, and
`grid` merges queue lengths in a way that keeps each mode's steady state and its drift.
"""
